// The table of members, the ring of who trusts whom, and the fault buttons.

import { call } from "./api.js";
import { $, element, number, shape, show } from "./dom.js";

const mostInRing = 12;
const rows = new Map();
let faultStates;

function stateOf(m) {
  if (m.degraded) return ["cannot write", "bad"];
  if (m.self) return ["up", "good"];
  if (!m.linked) return [m.trusted ? "no link" : "down", "bad"];
  if (!m.trusted) return ["suspected", "warn"];
  return m.pacing ? ["up", "good"] : ["behind", "warn"];
}

// inFlight is what our member holds of an origin and has not delivered.
function inFlight(status, origin) {
  const streams = (status.streams ?? []).filter((s) => s.origin === origin);
  return streams.reduce((sum, s) => sum + Math.max(0, s.held - s.delivered), 0);
}

// describe gives a member as ours sees it. Under "urbnode dev", dev adds what
// was done to it and its own account, which is fresher.
function describe(seen, status, dev) {
  const own = dev ? dev.status : seen.self ? status : undefined;
  const self = own?.members.find((m) => m.self);
  let [state, tone] = seen ? stateOf(seen) : ["up", "good"];
  if (own && !own.ready) [state, tone] = [own.can_broadcast ? "not current" : "not ready", "warn"];
  if (dev && dev.state !== "running") [state, tone] = [dev.state, "bad"];
  return {
    name: (seen ?? dev).name,
    addr: (seen ?? self)?.addr ?? "",
    self: seen?.self,
    lag: seen?.lag,
    problem: seen?.problem,
    trusts: self?.trusts ?? (seen?.linked && !dev ? seen.trusts : undefined),
    used: own?.window.messages ?? (status ? inFlight(status, seen.name) : 0),
    limit: (own ?? status)?.window.max_messages ?? 1,
    state, tone, dev,
  };
}

function faultButton(name) {
  const button = element("button", "");
  button.onclick = async () => {
    try {
      await call(`dev/${button.dataset.action}/${name}`, { method: "POST" });
      show($("fault-error"), "");
    } catch (error) {
      show($("fault-error"), error.message);
    }
  };
  return button;
}

// Rows are updated in place: a button replaced in mid-click would lose the click.
function newRow(m) {
  const row = {
    name: element(m.dev ? "a" : "span", "", m.name),
    here: element("small", "muted"),
    addr: element("td", "address"),
    state: element("span", ""),
    trusts: element("td", "trusts"),
    lag: element("td", "number"),
    window: element("progress", ""),
    buttons: m.dev ? [faultButton(m.name), faultButton(m.name), faultButton(m.name)] : [],
  };
  if (m.dev) row.name.href = `//${location.hostname}:${new URL(m.dev.url).port}/`;
  row.tr = element("tr", "",
    element("td", "name", row.name, row.here), row.addr, element("td", "state", row.state), row.trusts, row.lag,
    element("td", "", row.window), element("td", "faults", ...row.buttons));
  row.tr.dataset.member = m.name;
  return row;
}

function updateRow(row, m, all) {
  show(row.here, m.self ? " (this one)" : "");
  show(row.addr, m.addr);
  show(row.state, m.state, `pill ${m.tone}`);
  show(row.trusts, !m.trusts ? "–" : all.every((o) => m.trusts.includes(o.name)) ? "all" : m.trusts.join(" "));
  show(row.lag, m.lag === undefined ? "–" : number(m.lag));
  row.window.value = m.used / m.limit;
  row.window.title = `${number(m.used)} of ${number(m.limit)} messages in flight`;

  const crashed = m.dev?.state === "crashed";
  const actions = [crashed ? "restart" : "crash", m.dev?.state === "partitioned" ? "heal" : "partition", "scramble"];
  row.buttons.forEach((button, i) => {
    button.dataset.action = actions[i];
    button.disabled = crashed && i > 0;
    button.ariaLabel = `${actions[i]} ${m.name}`;
    show(button, actions[i][0].toUpperCase() + actions[i].slice(1));
  });
}

function drawRing(members) {
  $("ring").hidden = members.length > mostInRing;
  if ($("ring").hidden) return;
  const radius = members.length === 1 ? 0 : 74;
  const spots = members.map((m, i) => {
    const angle = (2 * Math.PI * i) / members.length;
    return { ...m, x: radius * Math.sin(angle), y: -radius * Math.cos(angle) + (members.length === 3 ? 20 : 0) };
  });
  const lines = spots.flatMap((from) => spots.filter((to) => to !== from).map((to) => shape("line", {
    x1: from.x, y1: from.y, x2: (from.x + to.x) / 2, y2: (from.y + to.y) / 2,
    class: !from.trusts ? "muted" : from.trusts.includes(to.name) ? "good" : "bad",
  })));
  const nodes = spots.map((m) => shape("g", { class: m.tone },
    shape("title", {}, `${m.name}: ${m.state}`),
    shape("circle", { cx: m.x, cy: m.y, r: members.length > 8 ? 15 : 19 }),
    shape("text", { x: m.x, y: m.y }, m.name.length > 4 ? `…${m.name.slice(-3)}` : m.name)));
  $("ring").querySelector("svg").replaceChildren(...lines, ...nodes);
}

export function showMembers(status, dev) {
  const members = dev
    ? dev.map((d) => describe(status?.members.find((m) => m.name === d.name), status, d))
    : status.members.map((m) => describe(m, status));

  // Why a button failed holds only until a member's state changes.
  const states = dev?.map((d) => d.state).join();
  if (states !== faultStates) show($("fault-error"), "");
  faultStates = states;

  const key = (m) => `${m.name}/${Boolean(m.dev)}`;
  if (members.map(key).join() !== [...rows.keys()].join()) {
    rows.clear();
    for (const m of members) rows.set(key(m), newRow(m));
    $("members").replaceChildren(...[...rows.values()].map((row) => row.tr));
  }
  for (const m of members) updateRow(rows.get(key(m)), m, members);
  $("problems").replaceChildren(...members.filter((m) => m.problem).map((m) => element("li", "", `${m.name}: ${m.problem}`)));
  drawRing(members);
}
