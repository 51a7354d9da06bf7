// The log of repairs, newest first.

import { $, clock, element, number, show } from "./dom.js";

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
      element("span", "data", repair.rule),
      element("span", "muted", `×${number(repair.count)}`));
    row.dataset.member = repair.member;
    return row;
  }));
}
