// Class probabilities beneath the waterfall. Each class has a lane, so none needs a colour.

import { INK, prepare, runs } from "../plots/canvas.js";
import { byId, isOutdated, named } from "../shared/dom.js";
import { clamp } from "../shared/format.js";

const LANE_PIXELS = 26;
const ALL_PIXELS = 120;
const LEAST_LANE_PIXELS = 13;
const MOST_LANES = 12;
const DETECTOR = { classes: ["normal", "stripe", "disturbance"], background: "normal" };

/** The classes worth a lane. Some zone is nearly always background, so its highest says nothing. */
function classesOf({ stream, columns, source, models }, slots) {
  const model = models.find(({ name }) => name === stream.model);
  // Any other source's classes are read from its rows.
  const known = source === "model" ? model : source === "detector" && DETECTOR;
  const inView = (curve) => slots.some((slot) => curve[slot] >= 0);
  // An earlier model may have left classes of its own.
  const earlier = [...columns.curves].filter(
    ([, curve]) => columns.source === source && inView(curve),
  );
  const names = new Set([...(known?.classes || []).map(String), ...earlier.map(([name]) => name)]);
  names.delete(String(known?.background));
  if (names.size <= MOST_LANES) return [...names];
  const peak = (name) =>
    slots.reduce((top, slot) => Math.max(top, columns.curves.get(name)?.[slot] || 0), 0);
  const peaks = new Map([...names].map((name) => [name, peak(name)]));
  return [...names]
    .sort((a, b) => peaks.get(b) - peaks.get(a))
    .slice(0, MOST_LANES)
    .sort();
}

function drawLane(pen, curve, slots, floor, height) {
  // The line along the floor shows where there is a verdict at all.
  pen.fillStyle = INK.accent;
  for (const [left, right] of runs(slots, (slot) => curve[slot] >= 0)) {
    pen.fillRect(left, floor - 1, right - left, 1);
  }
  slots.forEach((slot, x) => {
    const size = Math.round(curve[slot] * height);
    if (size > 1) pen.fillRect(x, floor - size, 1, size);
  });
}

export function drawLanes(state, slots, ticks) {
  const names = classesOf(state, slots);
  const lanes = Math.max(names.length, 1);
  const pitch = clamp(Math.floor(ALL_PIXELS / lanes), LEAST_LANE_PIXELS, LANE_PIXELS);
  if (isOutdated(byId("lane-names"), names)) {
    byId("lane-names").replaceChildren(...names.map((name) => named("span", name)));
    byId("chart").style.setProperty("--lanes-height", `${lanes * pitch}px`);
  }
  const { pen, width } = prepare(byId("lanes"));
  names.forEach((name, i) => {
    pen.fillStyle = INK.page;
    pen.fillRect(0, i * pitch, width, pitch - 3);
    pen.fillStyle = INK.line;
    for (const { x } of ticks) pen.fillRect(Math.round(x), i * pitch, 1, pitch - 3);
    const curve = state.columns.source === state.source && state.columns.curves.get(name);
    if (curve) drawLane(pen, curve, slots, (i + 1) * pitch - 3, pitch - 3);
  });
}
