// The time, the place and the level under the pointer.

import { levelOf } from "../plots/colours.js";
import { byId, setText } from "../shared/dom.js";
import { channelText, timeText } from "../shared/fibre.js";
import { short, signed } from "../shared/format.js";
import { isShowing, on, state } from "../shared/state.js";
import { FILLED, GAP } from "./columns.js";
import { channelAt, pointOf } from "./gestures.js";
import { onShow } from "./layers.js";

let point = null;

function valueText({ values, edges, bins, scale }, slot, channel) {
  const byte =
    channel < edges.at(-1) && values[slot * bins + edges.findLastIndex((edge) => edge <= channel)];
  if (!byte) return null;
  const value = levelOf(byte, scale);
  return `${{ 1: "≤ ", 255: "≥ " }[byte] ?? ""}${scale.unit ? `${signed(value, 1)} ${scale.unit}` : short(value)}`;
}

function describe({ stream, view, columns }) {
  const [sample, channel] = [Math.floor(view.sampleAt(point.x)), channelAt(point.y)];
  const { picture } = onShow();
  const slot = picture.slotAt(sample);
  if (slot < 0) return "";
  const marks = columns.marks[columns.slotAt(sample)];
  const value = valueText(picture, slot, channel) ?? (marks & GAP ? "gap" : "no signal");
  const filled = marks & FILLED ? ", has filled samples" : "";
  return `${timeText(stream, sample)} · ${channelText(stream, channel)} · ${value}${filled}`;
}

function show() {
  setText(byId("readout"), point && isShowing("well") ? describe(state) : "");
}

function follow(event) {
  point = event.type === "pointerleave" ? null : pointOf(event);
  show();
}

byId("plot").addEventListener("pointermove", follow);
byId("plot").addEventListener("pointerleave", follow);
on("view columns raster", show);
