// The list of streams, each with its health.

import { byId, element, named, setText, syncChildren } from "./dom.js";
import { bytes, count, duration, hertz } from "./format.js";
import { health, isReceiving } from "./health.js";
import { state } from "./state.js";

const FIGURES = {
  Rate: "Samples a second that were taken in lately",
  Backlog: "Frames that wait for the worker",
  "Last frame": "The time since a frame arrived",
  "Open events": "Events that have not ended",
};
const RATE_SECONDS = 10;
const LEAST_RATE_SECONDS = 1.5;

const readings = new WeakMap(); // of each item: recent [seconds, samples placed]

function rateText(item, stream) {
  const now = performance.now() / 1000;
  const recent = (readings.get(item) ?? []).filter(([time]) => time > now - RATE_SECONDS);
  readings.set(item, [...recent, [now, stream.samples_placed]]);
  const [then, placed] = recent[0] ?? [now, 0];
  if (now - then < LEAST_RATE_SECONDS) return isReceiving(stream) ? "…" : "0 Hz";
  return hertz(Number((Math.max(0, stream.samples_placed - placed) / (now - then)).toPrecision(2)));
}

function ageText(seconds) {
  if (seconds === null) return "never";
  return seconds < 1 ? "< 1 s ago" : `${duration(Math.round(seconds))} ago`;
}

function create(stream) {
  const figures = Object.entries(FIGURES).flatMap(([name, title]) => [
    Object.assign(element("dt", name), { title }),
    element("dd"),
  ]);
  const link = element("a", named("b", stream.id), element("span"), element("dl", ...figures));
  link.href = `#${new URLSearchParams({ stream: stream.id })}`;
  return element("li", link);
}

function update(item, stream) {
  const { mark, word, tone } = health(stream);
  const figures = [
    rateText(item, stream),
    bytes(stream.backlog_bytes),
    ageText(stream.last_frame_age),
    count(stream.open_events),
  ];
  item.querySelectorAll("dd").forEach((cell, i) => setText(cell, figures[i]));
  setText(item.querySelector("span"), `${mark} ${word}`);
  item.querySelector("span").className = `health ${tone}`;
  item.firstChild.ariaCurrent = String(stream.id === state.stream.id);
}

export function showStreams(streams) {
  syncChildren(byId("streams"), streams, (stream) => stream.id, create, update);
}
