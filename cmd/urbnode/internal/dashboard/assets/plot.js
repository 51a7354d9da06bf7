// The plot of messages delivered each second.

import { $, number, shape, show } from "./dom.js";

const spanMs = 60_000;
const points = [];
let previous;

// ceiling rounds up to 1, 2 or 5 times a power of ten.
function ceiling(n) {
  const power = 10 ** Math.floor(Math.log10(n));
  return power * [1, 2, 5, 10].find((step) => step * power >= n);
}

// plot takes the member's count of deliveries, or undefined while it is down.
export function plot(delivered) {
  const time = performance.now();
  if (previous && time - previous.time < 1000) return;
  if (previous) {
    // The count starts again when the member does.
    const grown = delivered >= previous.delivered ? delivered - previous.delivered : 0;
    points.push({ time, rate: (1000 * grown) / (time - previous.time) });
    show($("rate"), `${number(points.at(-1).rate)} messages/s`);
  }
  previous = { time, delivered };
  while (points.length && points[0].time < time - spanMs) points.shift();

  const { width, height } = $("plot").getBoundingClientRect();
  const [left, top, bottom] = [44, 8, height - 20];
  const most = ceiling(Math.max(10, ...points.map((p) => p.rate)));
  const x = (t) => width - ((time - t) / spanMs) * (width - left);
  const y = (rate) => bottom - (rate / most) * (bottom - top);

  const grid = [0, most / 2, most].flatMap((rate) => [
    shape("line", { x1: left, x2: width, y1: y(rate), y2: y(rate) }),
    shape("text", { x: left - 8, y: y(rate) + 4, "text-anchor": "end" }, rate.toLocaleString("en", { notation: "compact", maximumFractionDigits: 1 })),
  ]);
  const ages = [[60, "start"], [30, "middle"], [0, "end"]].map(([age, anchor]) =>
    shape("text", { x: x(time - 1000 * age), y: height - 3, "text-anchor": anchor }, age ? `${age} s ago` : "now"));
  const line = points.map((p) => `${x(p.time)},${y(p.rate)}`).join(" ");
  const curve = points.length < 2 ? [] : [
    shape("polygon", { points: `${x(points[0].time)},${bottom} ${line} ${width},${bottom}` }),
    shape("polyline", { points: line }),
  ];
  $("plot").replaceChildren(...grid, ...ages, ...curve);
}
