// The time, the place and the level under the pointer.

import { levelOf } from "./colours.js";
import { FILLED, GAP } from "./columns.js";
import { byId, setText } from "./dom.js";
import { depthAt, timeText } from "./fibre.js";
import { count, signed } from "./format.js";
import { channelAt, pointOf } from "./gestures.js";
import { on, state } from "./state.js";

let point = null;

function levelText({ values, marks, edges, bins, scale }, slot, channel) {
  const byte = values[slot * bins + edges.findLastIndex((edge) => edge <= channel)];
  if (!byte) return marks[slot] & GAP ? "gap" : "no signal";
  const level = `${byte === 255 ? "≥ " : ""}${signed(levelOf(byte, scale), 1)} ${scale.unit}`;
  return marks[slot] & FILLED ? `${level}, has filled samples` : level;
}

function describe({ stream, view, columns }) {
  const [sample, channel] = [Math.floor(view.sampleAt(point.x)), channelAt(point.y)];
  const slot = columns.slotAt(sample);
  if (slot < 0) return "";
  const depth = stream.geometry ? `${count(depthAt(stream, channel))} m, ` : "";
  return `${timeText(stream, sample)} · ${depth}channel ${channel} · ${levelText(columns, slot, channel)}`;
}

function show() {
  setText(byId("readout"), point ? describe(state) : "");
}

function follow(event) {
  point = event.type === "pointerleave" ? null : pointOf(event);
  show();
}

byId("plot").addEventListener("pointermove", follow);
byId("plot").addEventListener("pointerleave", follow);
on("view columns", show);
