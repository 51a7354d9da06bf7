// The replicated map: its first entries, and whether the replicas agree.

import { call } from "./api.js";
import { $, bytes, element, number, show } from "./dom.js";

const service = "urbcast.kv.Map";
const most = 50;

let shown, shownFor;

function verdict(state, members) {
  if (!state.ready) return [`not ready: ${state.reason}`, "warn"];
  if (state.differ.length) return [`differs from ${state.differ.join(", ")}`, "bad"];
  if (!state.digest) return ["changing", ""];
  if (state.agree.length + 1 >= members) return ["replicas agree", "good"];
  return state.agree.length ? [`agrees with ${state.agree.join(", ")}`, "good"] : ["not compared yet", ""];
}

async function showEntries() {
  const response = await call(`v1/kv?stale=true&limit=${most}`, { signal: AbortSignal.timeout(5000) });
  const text = await response.text();
  if (text === shown) return;
  shown = text;
  $("map").replaceChildren(...text.split("\n").filter(Boolean).map((line) => {
    const entry = JSON.parse(line);
    const value = entry.data?.slice(0, 200) ?? `binary, about ${bytes(entry.data_base64.length * 3 / 4)}`;
    return element("li", "", element("span", "topic", entry.key), element("span", entry.data === undefined ? "data muted" : "data", value));
  }));
}

// all has the status of every member that is known, so that any repair shows.
export async function showMap(status, all) {
  const stateOf = (s) => s?.states?.find((state) => state.service === service);
  const state = stateOf(status);
  if (!state) return;
  const [text, tone] = verdict(state, status.members.length);
  show($("map-verdict"), text, `pill ${tone}`);
  // A corrupted replica that also meets a gap is replaced by a transfer.
  const repairs = all.reduce((sum, s) => sum + (stateOf(s)?.repairs ?? 0) + (stateOf(s)?.transfers ?? 0), 0);
  const cut = $("map").childElementCount >= most ? `first ${most} keys of ` : "";
  show($("map-note"), `${cut}${bytes(state.bytes)}${repairs ? ` · replicas repaired: ${number(repairs)}` : ""}`);

  // Values can be large, so they are fetched only when they may have changed.
  const version = JSON.stringify([state.calls, state.digest, state.repairs, state.transfers]);
  if (version === shownFor) return;
  await showEntries().then(() => { shownFor = version; }, () => {});
}
