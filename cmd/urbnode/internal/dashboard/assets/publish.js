// The publish box, and the sample traffic that "urbnode dev" offers.

import { publish } from "./api.js";
import { $, show, sleep } from "./dom.js";

// When the member refused the last message for the state that it was in.
let refusedAt = Infinity;

// retractRefusal takes back a reason that a later status has outdated.
export function retractRefusal(asked) {
  if (asked < refusedAt) return;
  refusedAt = Infinity;
  show($("publish-result"), "That was not sent. The member takes messages again.", "warn");
}

async function submit(event) {
  event.preventDefault();
  refusedAt = Infinity;
  const data = $("payload").value;
  $("send").disabled = true;
  show($("publish-result"), "Sending…", "muted");
  try {
    await publish([{ topic: $("topic").value, data }]);
    show($("publish-result"), "Acknowledged.", "good");
    if ($("payload").value === data) $("payload").value = "";
  } catch (error) {
    if (error.status === 503) refusedAt = performance.now();
    const unknown = error.status === undefined ? "No answer, so it may or may not be delivered: " : "";
    show($("publish-result"), unknown + error.message.replace(/^line 1: /, ""), "bad");
  }
  $("send").disabled = false;
}

let sending = false;

async function sendSamples() {
  if (sending) return;
  sending = true;
  const rooms = ["hall", "lab", "attic"];
  for (let n = 0; $("traffic").checked; await sleep(200)) {
    const size = Math.round(12 + 6 * Math.sin(performance.now() / 4000));
    const messages = Array.from({ length: size }, () => ({
      topic: `sample/${rooms[n % rooms.length]}`,
      data: JSON.stringify({ reading: ++n, celsius: Number((19 + 4 * Math.random()).toFixed(1)) }),
    }));
    // A refusal is expected while the cluster is broken, and the page shows why.
    await publish(messages).catch(() => sleep(500));
  }
  sending = false;
}

export function enablePublishing() {
  $("publish").onsubmit = submit;
  $("traffic").onchange = sendSamples;
}
