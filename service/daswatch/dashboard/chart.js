// Drawing the chart: at most once a frame, and only when something in it has changed.

import { drawTimeAxis, showFibreAxes, timeTicks } from "./axes.js";
import { prepare, slotsAcross } from "./canvas.js";
import { byId, isOutdated, setText } from "./dom.js";
import { drawLanes } from "./lanes.js";
import { dimUnretained, drawGaps, drawStrip } from "./marks.js";
import { drawOutlines, drawSelection } from "./outlines.js";
import { drawPicture } from "./picture.js";
import { announce, on, state } from "./state.js";

const plot = byId("plot");
let scheduled = false;

function note({ stream, view, columns }) {
  if (!columns.scale) return "Loading…";
  if (!view.stored)
    return stream.last_frame_age === null
      ? "Waiting for the first frame"
      : "Waiting for the worker";
  return view.stop <= view.available.start ? "The picture is no longer kept this far back" : "";
}

function drawOverlay(slots) {
  const { pen, ...frame } = prepare(byId("overlay"));
  drawGaps(pen, state, slots, frame.height);
  if (state.selection) dimUnretained(pen, state, frame.height);
  if (byId("outlines").checked) drawOutlines(pen, state, frame);
  if (state.selection) drawSelection(pen, state, frame.height);
}

function draw() {
  scheduled = false;
  if (!state.stream) return;
  const slots = slotsAcross(state);
  const ticks = state.view.stored ? timeTicks(state) : [];
  drawLanes(state, slots, ticks); // first, as their number sets the height of the picture
  drawPicture(state, slots, Number(byId("contrast").value));
  drawOverlay(slots);
  drawStrip(state, slots);
  drawTimeAxis(state, ticks);
  showFibreAxes(state);
  setText(byId("plot-note"), note(state));
  byId("plot-note").hidden = !note(state);
  Object.assign(plot.dataset, { start: state.view.start, stop: state.view.stop });
}

function redraw() {
  if (!scheduled) requestAnimationFrame(draw);
  scheduled = true;
}

function measure() {
  if (!state.stream) return;
  state.view.width = Math.max(plot.clientWidth, 1);
  announce("view");
}

on("opened", measure);
on("view columns source outlined chosen selection labels models style", redraw);
on("stream", () => isOutdated(plot, [state.stream.geometry, state.stream.model]) && redraw());
new ResizeObserver(measure).observe(plot);
