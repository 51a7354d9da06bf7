// The log of repairs, newest first.

import { $, clock, element, number, show } from "./dom.js";

// What each rule of docs/protocol.md did.
const explanations = new Map(Object.entries({
  stream_table: "Put its list of streams back in order",
  stale_record: "Dropped a damaged or misplaced record, to fetch it again",
  counter_order: "Made a stream's counters agree with each other",
  stray_range: "Forgot notes about messages that do not exist yet",
  timer: "Reset a timer that was out of range",
  bad_report: "Corrected a peer's report that contradicted itself",
  branch: "Split a log where its origin had lost messages",
  own_stream: "Began a new epoch, as its own stream was in doubt",
  own_refill: "Fetched messages of its own that it had lost",
  phantom_dependency: "Stopped waiting for a message that no member has",
  dependency_cycle: "Freed streams that were waiting for one another",
  skip: "Passed messages that its source does not keep",
  refetch: "Fetched a record that was damaged or missing on disk",
  take_back: "Took back old messages that other members keep",
  divergence: "Found records that differ from a peer's, and kept one version",
  stored_counters: "Rewrote counters that were wrong on disk",
  stored_records: "Set a counter by the records that are on disk",
  stray_records: "Deleted records that belong to no stream",
  counter_limit: "Began a new epoch, as its numbers had run out",
}));

const explain = (rule) => explanations.get(rule) ?? `Repaired its state: ${rule.replaceAll("_", " ")}`;

let shown;

export function showRepairs(statuses) {
  const total = statuses.flatMap((s) => Object.values(s.repairs ?? {})).reduce((sum, n) => sum + n, 0);
  show($("repair-count"), total ? `${number(total)} since start` : "");

  const repairs = statuses
    .flatMap((s) => (s.repair_log ?? []).map((repair) => ({ ...repair, member: s.name })))
    .sort((a, b) => new Date(b.time) - new Date(a.time))
    .slice(0, 100);
  const text = JSON.stringify(repairs);
  if (text === shown) return;
  shown = text;
  $("repairs").replaceChildren(...repairs.map((repair) => {
    const row = element("li", "",
      element("span", "muted", clock(repair.time)),
      element("span", "topic", repair.member),
      element("span", "data", element("span", "words", explain(repair.rule)), " ", element("span", "rule muted", repair.rule)),
      element("span", "muted", `×${number(repair.count)}`));
    row.dataset.member = repair.member;
    return row;
  }));
}
