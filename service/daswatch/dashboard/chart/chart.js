// Drawing the chart: at most once a frame, and only when something in it has changed.

import { prepare, slotsAcross } from "../plots/canvas.js";
import { byId, isOutdated, setText } from "../shared/dom.js";
import { announce, isShowing, on, state } from "../shared/state.js";
import { drawTimeAxis, showFibreAxes, ticksAcross } from "./axes.js";
import { drawLanes } from "./lanes.js";
import { isLog, onShow, wantedLayer } from "./layers.js";
import { dimUnretained, drawGaps, drawProbe, drawStrip } from "./marks.js";
import { drawOutlines, drawSelection } from "./outlines.js";
import { drawPicture } from "./picture.js";

const plot = byId("plot");
let scheduled = false;

function note({ stream, view, columns, raster }) {
  if (!columns.scale) return "Loading…";
  if (!view.stored)
    return stream.last_frame_age === null
      ? "Waiting for the first frame"
      : "Waiting for the worker";
  if (view.stop <= view.available.start) return "The picture is no longer kept this far back";
  if (columns.partial) return "History cannot be reached, so older columns are missing";
  if (wantedLayer() === "waterfall") return "";
  if (raster?.layer !== wantedLayer()) return "Loading…";
  return (
    raster.reason ??
    (raster.partial ? "History cannot be reached, so older columns are missing" : "")
  );
}

function drawOverlay(slots) {
  const { pen, ...frame } = prepare(byId("overlay"));
  drawGaps(pen, state, slots, frame.height);
  if (state.selection) dimUnretained(pen, state, frame.height);
  if (state.probe) drawProbe(pen, state, frame);
  if (byId("outlines").checked) drawOutlines(pen, state, frame);
  if (state.selection) drawSelection(pen, state, frame.height);
}

function draw() {
  scheduled = false;
  if (!isShowing("well")) return;
  const slots = slotsAcross(state.view, state.columns);
  const ticks = state.view.stored ? ticksAcross(state) : [];
  // The lanes come first, as their number sets the height of the picture.
  byId("chart").classList.toggle("log", isLog(state.layer));
  if (!isLog(state.layer)) drawLanes(state, slots, ticks);
  drawPicture(state.view, onShow(), Number(byId("contrast").value));
  drawOverlay(slots);
  drawStrip(state, slots);
  drawTimeAxis(state, ticks);
  showFibreAxes(state);
  setText(byId("plot-note"), note(state));
  byId("plot-note").hidden = !note(state);
  const { start, stop, top, bottom } = state.view;
  Object.assign(plot.dataset, { start, stop, top, bottom, layer: onShow().layer });
}

function redraw() {
  if (!scheduled) requestAnimationFrame(draw);
  scheduled = true;
}

function measure() {
  if (!isShowing("well")) return;
  state.view.width = Math.max(plot.clientWidth, 1);
  announce("view");
}

on("opened page", measure);
on(
  "view columns raster layer probe source outlined chosen selection labels models style zone",
  redraw,
);
on(
  "stream",
  () =>
    isOutdated(plot, [state.stream.geometry, state.stream.zones, state.stream.model]) && redraw(),
);
new ResizeObserver(measure).observe(plot);
