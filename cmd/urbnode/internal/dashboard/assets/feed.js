// The list of messages: the latest ones, and then each as it comes. It reads with
// fetch, as an EventSource cannot send a token.

import { call, get } from "./api.js";
import { $, bytes, clock, element, number, show, sleep } from "./dom.js";

const mostRows = 100;
const mostCharacters = 400;
// Above this the page skips ahead, rather than fall behind and load the member.
const mostCharactersASecond = 2 << 20;
// A member sends a progress event each second, so this long a silence is a dead connection.
const silenceMs = 5000;

// visible spells out the characters that would hide or reorder text.
function visible(text) {
  const cut = text.length > mostCharacters ? `${text.slice(0, mostCharacters).toWellFormed()}…` : text;
  return cut.replace(/[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g,
    (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

function row(event) {
  if (event.type === "gap") {
    return element("li", "warn", `gap: messages ${number(event.from)} to ${number(event.to)} of ${event.origin} are no longer retained`);
  }
  const data = event.data === undefined
    ? element("span", "data muted", `${bytes(atob(event.data_base64).length)} that are not text`)
    : element("span", "data", visible(event.data));
  return element("li", "",
    element("span", "muted", clock(event.time)),
    element("span", "muted", `${event.origin}:${event.seq}`),
    element("span", "topic", visible(event.topic)),
    data);
}

function append(events) {
  if ($("pause").checked) return;
  $("feed").prepend(...events.map(row).reverse());
  while ($("feed").children.length > mostRows) $("feed").lastChild.remove();
}

// showCurrent says whether the list has all that the cluster has delivered.
function showCurrent(warning) {
  show($("feed-state"), warning);
  $("feed-state").hidden = !warning;
}

// earlier returns a cursor from shortly before the last messages.
async function earlier(signal) {
  // Not follow=false, which would wait for a member that is cut off to be current.
  const now = await call("v1/messages?progress=1s", { signal });
  await now.body.cancel();
  return (await get(`dashboard/earlier?cursor=${now.headers.get("Urb-Cursor")}`)).cursor;
}

// read follows one connection, and moves position.cursor along.
async function read(position, signal, heard) {
  position.cursor ??= await earlier(signal);
  const response = await call(`v1/messages?progress=1s&from=${position.cursor}`, { signal });
  position.cursor = response.headers.get("Urb-Cursor");
  $("feed").dataset.live = "";
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let partial = "";
  let second = { start: performance.now(), characters: 0 };
  for (;;) {
    const { value, done } = await reader.read();
    if (done) return showCurrent("reconnecting");
    heard();
    const lines = (partial + value).split("\n");
    partial = lines.pop();
    // Twice the rows, so that progress events take no message's place.
    const events = lines.slice(-2 * mostRows).map((line) => JSON.parse(line));
    position.cursor = events.at(-1)?.cursor ?? position.cursor;
    append(events.filter((event) => event.type === "message" || event.type === "gap"));
    const progress = events.findLast((event) => event.type === "progress");
    if (progress) showCurrent(progress.current ? "" : "not current: messages may be missing");

    if (performance.now() - second.start > 1000) {
      second = { start: performance.now(), characters: 0 };
      show($("feed-note"), "");
    }
    second.characters += value.length;
    if (second.characters > mostCharactersASecond && events.length) {
      show($("feed-note"), "too many to show: this is a sample");
      position.cursor = "now";
      return reader.cancel();
    }
  }
}

export async function followFeed() {
  const position = {};
  for (;;) {
    if ($("board").hidden) {
      await sleep(50);
      continue;
    }
    const connection = new AbortController();
    let timer;
    const heard = () => {
      clearTimeout(timer);
      timer = setTimeout(() => connection.abort(), silenceMs);
    };
    heard();
    // The status poll says why a member is away, so a failure here only leads
    // to another try.
    await read(position, connection.signal, heard).catch((error) => {
      showCurrent("reconnecting");
      if (error.status === 400) position.cursor = "now";
    });
    clearTimeout(timer);
    delete $("feed").dataset.live;
    await sleep(1000);
  }
}
