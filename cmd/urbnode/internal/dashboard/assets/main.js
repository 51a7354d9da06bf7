// Polls the member, and hands what it says to each part of the page.

import { Refusal, get, hasToken, setToken } from "./api.js";
import { $, bytes, number, show, sleep } from "./dom.js";
import { followFeed } from "./feed.js";
import { showMap } from "./map.js";
import { showMembers } from "./members.js";
import { plot } from "./plot.js";
import { enablePublishing, retractRefusal } from "./publish.js";
import { showRepairs } from "./repairs.js";

const pollMs = 500;
const withFaults = "faults" in document.body.dataset;

function showSummary(s) {
  document.title = `${s.name} · ${s.cluster}`;
  show($("identity"), `member ${s.name} of cluster ${s.cluster} · quorum ${s.quorum} · order ${s.order}`);
  show($("delivered"), number(s.counters.delivered));
  show($("delivered-note"), `${bytes(s.counters.delivered_bytes)} since start`);
  show($("window"), `${Math.ceil(100 * Math.max(s.window.messages / s.window.max_messages, s.window.bytes / s.window.max_bytes))}%`);
  show($("window-note"), `${number(s.window.messages)} of ${number(s.window.max_messages)} in flight`);
  show($("store"), bytes(s.store_bytes), s.store_error ? "bad" : "");
  show($("store-note"), s.store_error || `of at most ${bytes(s.retain_bytes)}`);
  show($("subscribers"), number(s.subscribers));
  show($("subscribers-note"), `gaps reported: ${number(s.counters.gaps)}`);
  show($("change"), s.change_safe ? "Safe" : "Not safe", s.change_safe ? "good" : "warn");
  show($("change-note"), s.change_safe ? "one member at a time" : s.change_reason);
}

function showVerdict(verdict, alert, tone = "bad") {
  show($("verdict"), verdict, `pill ${alert ? tone : "good"}`);
  show($("alert"), alert, `alert ${tone}`);
  $("alert").hidden = !alert;
}

// Ready has two halves: able to broadcast, and up to date.
function showReadiness(s) {
  if (s.ready) showVerdict("ready", "");
  else if (s.can_broadcast) showVerdict("not current", `This member takes broadcasts, but is not up to date: ${s.reason}`, "warn");
  else showVerdict("not ready", `This member cannot broadcast${s.current ? "" : ", and may not be up to date"}: ${s.reason}`);
}

function askForToken() {
  if ($("login").hidden) {
    $("login").hidden = false;
    $("token").focus();
  }
  $("board").hidden = true;
  show($("verdict"), "locked", "pill warn");
  show($("login-error"), hasToken() ? "The member refuses this token." : "");
  return new Promise((resolve) => {
    $("login").onsubmit = (event) => {
      event.preventDefault();
      // Anything else could not be put in a header, and is wrong anyway.
      setToken($("token").value.trim().replace(/[^!-~]/g, "?"));
      $("token").value = "";
      resolve();
    };
  });
}

async function refresh() {
  // Under "urbnode dev" this answers even while our own member is crashed.
  const dev = withFaults ? await get("dev/members").catch(() => undefined) : undefined;
  const asked = performance.now();
  let status;
  try {
    status = await get("v1/status");
  } catch (error) {
    if (error.status === 401) return askForToken();
    if (error instanceof Refusal) showVerdict("down", error.message);
    else showVerdict("unreachable", "This member does not answer. The figures below are its last.");
  }
  $("login").hidden = true;
  $("board").hidden = false;
  $("board").classList.toggle("stale", !status);
  if (status) {
    showReadiness(status);
    if (status.can_broadcast) retractRefusal(asked);
    showSummary(status);
  }
  plot(status?.counters.delivered);
  if (status || dev) {
    showMembers(status, dev);
    const all = dev ? dev.flatMap((m) => m.status ?? []) : [status];
    showRepairs(all);
    await showMap(status, all);
  }
  return sleep(pollMs);
}

enablePublishing();
followFeed();
for (;;) await refresh();
