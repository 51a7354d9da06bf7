# Add this file to rule_files. It expects the scrape job to be named urbcast.
groups:
  - name: urbcast
    rules:
      - alert: UrbcastDown
        expr: up{job="urbcast"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. It is stopped or hung, or the scrape's token is wrong."
      - alert: UrbcastNotReady
        expr: urbcast_ready == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not ready. Its status says why."
      - alert: UrbcastStoreFailing
        expr: urbcast_store_failing == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write to its store, as on a full disk."
      - alert: UrbcastMemberNotLinked
        expr: urbcast_member_linked == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no link to {{ $labels.member }}, so the cluster tolerates less than you planned."
      - alert: UrbcastMemberProblem
        expr: urbcast_member_problem == 1 and urbcast_member_linked == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a problem with {{ $labels.member }}, such as a setting that differs or a name used twice. Its status names it."
      - alert: UrbcastLagGrowing
        expr: min_over_time(urbcast_member_lag_messages[2m]) > min_over_time(urbcast_member_lag_messages[2m] offset 2m)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.member }} keeps falling behind {{ $labels.instance }}, and will have a gap once it is past the retained history."
      - alert: UrbcastGaps
        expr: increase(urbcast_gaps_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A subscriber of {{ $labels.instance }} has missed messages."
      - alert: UrbcastRepairs
        expr: increase(urbcast_repairs_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The rule {{ $labels.rule }} repaired {{ $labels.instance }}. A disk or memory was damaged, or a member was wiped."
      - alert: UrbcastStateFailing
        expr: urbcast_state_save_failing == 1 or urbcast_state_differs == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The state of {{ $labels.service }} on {{ $labels.instance }} cannot be saved, or differs from another member's. Its status says which."
      - alert: UrbcastActorRestarts
        expr: increase(urbcast_restarts_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The actor of {{ $labels.instance }} panicked, which is a bug. The log has the stack."
      - alert: UrbcastWindowFull
        expr: urbcast_window_bytes / urbcast_window_max_bytes > 0.9 or urbcast_window_messages / urbcast_window_max_messages > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Publishers wait on {{ $labels.instance }}. A disk or a link is the bottleneck."
      - alert: UrbcastSlowCommits
        expr: rate(urbcast_commit_seconds_sum[5m]) / rate(urbcast_commit_seconds_count[5m]) > 0.25
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Commits on {{ $labels.instance }} take over 250 ms on average. Its disk is the bottleneck."
