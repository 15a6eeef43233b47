// What is known of the samples themselves: which are retained, which filled, and which missing.

import { INK, hatch, prepare, runs } from "../plots/canvas.js";
import { FILLED, GAP } from "./columns.js";
import { byId, setText } from "../shared/dom.js";
import { clamp, duration } from "../shared/format.js";

/** The pixels between which samples are retained. */
function retainedPixels({ view, columns: { retained } }) {
  const x = (sample) => clamp(Math.round(view.x(sample)), 0, view.width);
  return retained ? [x(retained.start), x(retained.stop)] : [view.width, view.width];
}

function drawRetained(pen, state) {
  const [left, right] = retainedPixels(state);
  const gone = "Samples are kept only around events";
  pen.fillStyle = INK.accent;
  pen.fillRect(left, 12, right - left, 3);
  if (left < pen.measureText(gone).width + 16 || !state.view.stored) return;
  pen.fillStyle = INK.muted;
  pen.textAlign = "right";
  pen.fillText(gone, left - 8, 9);
}

/** The strip above the waterfall. */
export function drawStrip(state, slots) {
  const { pen } = prepare(byId("strip"));
  const { marks, retained } = state.columns;
  drawRetained(pen, state);
  pen.fillStyle = hatch(pen);
  for (const [left, right] of runs(slots, (slot) => marks[slot] & GAP)) {
    pen.fillRect(left - 3, 2, right - left + 6, 9);
  }
  pen.fillStyle = INK.warning;
  pen.beginPath();
  for (const [left, right] of runs(slots, (slot) => marks[slot] & FILLED)) {
    const middle = (left + right) / 2;
    const reach = Math.max((right - left) / 2, 4.5);
    pen.moveTo(middle - reach, 4);
    pen.lineTo(middle + reach, 4);
    pen.lineTo(middle + reach - 4.5, 11);
    pen.lineTo(middle - reach + 4.5, 11);
  }
  pen.fill();
  const seconds = retained && (retained.stop - retained.start) / state.stream.sample_rate;
  const kept = retained ? `last ${duration(Number(seconds.toPrecision(2)))}` : "none";
  setText(byId("retained-text"), `Samples kept: ${kept}`);
}

/** Hatch the columns that have no sample at all. One that has some keeps its picture. */
export function drawGaps(pen, { columns: { marks, values, bins } }, slots, height) {
  const isEmpty = (slot) =>
    marks[slot] & GAP && !values.subarray(slot * bins, (slot + 1) * bins).some(Boolean);
  pen.fillStyle = hatch(pen);
  for (const [left, right] of runs(slots, isEmpty)) pen.fillRect(left, 0, right - left, height);
}

/** While a range is being chosen, dim what cannot be labelled. */
export function dimUnretained(pen, state, height) {
  pen.fillStyle = `${INK.page}b0`;
  pen.fillRect(0, 0, retainedPixels(state)[0], height);
}

/** Cross-hairs at the depth and the time whose levels are charted. */
export function drawProbe(pen, { view, probe }, { width, height }) {
  pen.fillStyle = `${INK.accent}c0`;
  pen.fillRect(Math.round(view.x(probe.sample)), 0, 1, height);
  pen.fillRect(0, Math.floor(view.shareOf(probe.channel + 0.5) * height), width, 1);
}
