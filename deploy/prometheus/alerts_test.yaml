# promtool test rules alerts_test.yaml
# Each alert is quiet at 10m, after what is harmless, and fires at 30m.
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="urbcast",instance="a"}', values: 1x10 0x30}
    alert_rule_test:
      - {alertname: UrbcastDown, eval_time: 10m}
      - alertname: UrbcastDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, job: urbcast}
            exp_annotations: {summary: "a does not answer. It is stopped or hung, or the scrape's token is wrong."}
  - interval: 1m
    input_series:
      - {series: 'urbcast_ready{instance="a"}', values: 1x4 0 1x4 0x30}
    alert_rule_test:
      - {alertname: UrbcastNotReady, eval_time: 10m}
      - alertname: UrbcastNotReady
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "a is not ready. Its status says why."}
  - interval: 1m
    input_series:
      - {series: 'urbcast_store_failing{instance="a"}', values: 0x10 1x30}
    alert_rule_test:
      - {alertname: UrbcastStoreFailing, eval_time: 10m}
      - alertname: UrbcastStoreFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "a cannot write to its store, as on a full disk."}
  - interval: 1m
    input_series:
      - {series: 'urbcast_member_linked{instance="a",member="b"}', values: 1x5 0x2 1x1 0x30}
    alert_rule_test:
      - {alertname: UrbcastMemberNotLinked, eval_time: 10m}
      - alertname: UrbcastMemberNotLinked
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, member: b}
            exp_annotations: {summary: "a has no link to b, so the cluster tolerates less than you planned."}
  - interval: 1m
    input_series:
      - {series: 'urbcast_member_problem{instance="a",member="b"}', values: 1x40}
      - {series: 'urbcast_member_linked{instance="a",member="b"}', values: 0x10 1x30}
    alert_rule_test:
      - {alertname: UrbcastMemberProblem, eval_time: 10m}
      - alertname: UrbcastMemberProblem
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, member: b}
            exp_annotations: {summary: "a has a problem with b, such as a setting that differs or a name used twice. Its status names it."}
  - interval: 1m
    input_series:
      - {series: 'urbcast_member_lag_messages{instance="a",member="b"}', values: 500x10 600+100x30}
      - {series: 'urbcast_member_lag_messages{instance="a",member="c"}', values: 9000-100x40}
    alert_rule_test:
      - {alertname: UrbcastLagGrowing, eval_time: 10m}
      - alertname: UrbcastLagGrowing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, member: b}
            exp_annotations: {summary: "b keeps falling behind a, and will have a gap once it is past the retained history."}
  - interval: 1m
    input_series:
      - {series: 'urbcast_gaps_total{instance="a"}', values: 3x4 0x19 1x15}
    alert_rule_test:
      - {alertname: UrbcastGaps, eval_time: 10m}
      - alertname: UrbcastGaps
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "A subscriber of a has missed messages."}
  - interval: 1m
    input_series:
      - {series: 'urbcast_repairs_total{instance="a",rule="scrub"}', values: 0x24 2x15}
    alert_rule_test:
      - {alertname: UrbcastRepairs, eval_time: 10m}
      - alertname: UrbcastRepairs
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, rule: scrub}
            exp_annotations: {summary: "The rule scrub repaired a. A disk or memory was damaged, or a member was wiped."}
  - interval: 1m
    input_series:
      - {series: 'urbcast_restarts_total{instance="a"}', values: 0x24 1x15}
    alert_rule_test:
      - {alertname: UrbcastActorRestarts, eval_time: 10m}
      - alertname: UrbcastActorRestarts
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "The actor of a panicked, which is a bug. The log has the stack."}
  - interval: 1m
    input_series:
      - {series: 'urbcast_window_bytes{instance="a"}', values: 10x10 99x5 10x25}
      - {series: 'urbcast_window_max_bytes{instance="a"}', values: 100x40}
      - {series: 'urbcast_window_messages{instance="a"}', values: 10x15 99x25}
      - {series: 'urbcast_window_max_messages{instance="a"}', values: 100x40}
    alert_rule_test:
      - {alertname: UrbcastWindowFull, eval_time: 10m}
      - alertname: UrbcastWindowFull
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "Publishers wait on a. A disk or a link is the bottleneck."}
  - interval: 1m
    input_series:
      - {series: 'urbcast_commit_seconds_sum{instance="a"}', values: 0+1x10 60+50x30}
      - {series: 'urbcast_commit_seconds_count{instance="a"}', values: 0+100x41}
    alert_rule_test:
      - {alertname: UrbcastSlowCommits, eval_time: 10m}
      - alertname: UrbcastSlowCommits
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "Commits on a take over 250 ms on average. Its disk is the bottleneck."}
  - interval: 1m
    input_series:
      - {series: 'urbcast_state_differs{instance="a",service="s"}', values: 0x5 1x2 0x1 1x30}
      - {series: 'urbcast_state_save_failing{instance="b",service="s"}', values: 0x10 1x30}
    alert_rule_test:
      - {alertname: UrbcastStateFailing, eval_time: 10m}
      - alertname: UrbcastStateFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, service: s}
            exp_annotations: {summary: "The state of s on a cannot be saved, or differs from another member's. Its status says which."}
          - exp_labels: {severity: warning, instance: b, service: s}
            exp_annotations: {summary: "The state of s on b cannot be saved, or differs from another member's. Its status says which."}
