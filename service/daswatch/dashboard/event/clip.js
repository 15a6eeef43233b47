// The event's clip as a wavefield, with its outline.

import { DIVERGING } from "../plots/colours.js";
import { LineChart, depthAxis, timeAxis } from "../plots/lines.js";
import { Raster, paint, paletteOf } from "../plots/raster.js";
import { dataPath, eventPath, get, request } from "../shared/api.js";
import { attempt, byId, download, isOutdated, setOptions, setText } from "../shared/dom.js";
import { isSlow, pathOf } from "../shared/events.js";
import { depthTitle } from "../shared/fibre.js";
import { capitalised, clamp, duration, short } from "../shared/format.js";
import { on, state } from "../shared/state.js";
import { zoneName } from "../shared/time.js";
import { clearTrace, showTrace } from "./trace.js";

const SECONDS_AROUND = 1; // of an event that has no clip, but whose samples the broker still has
const MOST_VALUES = 1 << 23;
const FEWEST_SAMPLES = 16;

const box = byId("wavefield");
const chart = new LineChart(box);
const scratch = document.createElement("canvas");
let shown = null; // {raster, start, stop, first_channel, last_channel}
let zoomed = null; // the part of the clip that the user has dragged over
let channel = null;
let signal = null;

/** The clip's parts, or else one of recent samples. */
async function partsOf({ sample_rate: rate, retained, channels }, event) {
  const { parts } = event.clip ? await get(eventPath(event.id, "/clip-parts"), {}, signal) : {};
  // What a slow change sounds like is plainest at its peak.
  if (parts?.length) return isSlow(event) ? parts.toReversed() : parts;
  if (!retained || event.source === "gaps" || event.start_sample < retained.start) return [];
  const start = Math.max(Math.floor(event.start_sample - SECONDS_AROUND * rate), retained.start);
  const stop = Math.min(
    Math.ceil(event.stop_sample + SECONDS_AROUND * rate),
    retained.stop,
    start + Math.ceil(MOST_VALUES / channels),
  );
  return [{ part: "recent samples", start, stop, first_channel: 0, last_channel: channels - 1 }];
}

/** A weak wave shows only once noisy channels and common mode are tamed. A steady leak would not. */
function usualScaling(event) {
  if (pathOf(event).length === 2) return "clean";
  return event.kind === "disturbance" ? "even" : "raw";
}

function absenceText(event) {
  if (event.source === "gaps") return "A gap has no samples.";
  if (!state.caller.history)
    return "History is off, so no clip is kept, and this event's samples are gone.";
  return "There is no clip. It is not cut yet, its samples were gone by then, or it was deleted to make room.";
}

function drawWavefield({ ctx, bbox: { left, top, width, height } }) {
  const { raster, start, stop, first_channel, last_channel } = shown;
  const image = new ImageData(Math.max(Math.round(width), 1), Math.max(Math.round(height), 1));
  const slots = new Int32Array(image.width).map((_, x) =>
    raster.slotAt(start + ((x + 0.5) / image.width) * (stop - start)),
  );
  paint(
    image,
    raster,
    slots,
    { top: first_channel, bottom: last_channel + 1 },
    paletteOf(raster.scale, { colours: DIVERGING, ...raster.scale }),
  );
  Object.assign(scratch, { width: image.width, height: image.height })
    .getContext("2d")
    .putImageData(image, 0, 0);
  ctx.drawImage(scratch, left, top);
}

function drawMarks(plot) {
  const { ctx: pen, bbox } = plot;
  const { event } = state;
  if (!event || !byId("clip-outline").checked) return;
  const point = (sample, place) => [
    plot.valToPos(sample, "x", true),
    plot.valToPos(place, "y", true),
  ];
  const {
    start_sample: start,
    stop_sample: stop,
    first_channel: first,
    last_channel: last,
  } = event;
  const corners = [
    [start, first - 0.5],
    [stop, first - 0.5],
    [stop, last + 0.5],
    [start, last + 0.5],
    [start, first - 0.5],
  ];
  const trace = (points, strokeStyle, dashes) => {
    pen.beginPath();
    for (const each of points) pen.lineTo(...point(...each));
    Object.assign(pen, { strokeStyle, lineWidth: devicePixelRatio });
    pen.setLineDash(dashes);
    pen.stroke();
  };
  pen.save();
  pen.beginPath();
  pen.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  pen.clip();
  trace(pathOf(event).length ? pathOf(event) : corners, "#fff", []);
  trace(
    [
      [shown.start, channel],
      [shown.stop, channel],
    ],
    "#ffffff90",
    [2, 5],
  );
  pen.restore();
}

function takeDrag(plot) {
  const { left, top, width, height } = plot.select;
  plot.setSelect({ width: 0, height: 0 }, false);
  const [start, stop] = [left, left + width].map((x) => Math.round(plot.posToVal(x, "x")));
  const [first_channel, last_channel] = [top, top + height].map((y) => channelAt(plot, y));
  if (stop - start < FEWEST_SAMPLES) return;
  zoomed = { start, stop, first_channel, last_channel };
  reload();
}

const channelAt = (plot, y) =>
  clamp(Math.round(plot.posToVal(y, "y")), shown.first_channel, shown.last_channel);

const options = () => ({
  scales: {
    x: { time: false, range: () => [shown.start, shown.stop] },
    y: { dir: -1, range: () => [shown.first_channel - 0.5, shown.last_channel + 0.5] },
  },
  axes: [
    timeAxis({ grid: { show: false } }),
    depthAxis("down", { size: 44, grid: { show: false }, label: depthTitle(state.stream) }),
  ],
  series: [{}, { paths: () => null, points: { show: false } }],
  cursor: { y: true, drag: { x: true, y: true, uni: 20, dist: 6, setScale: false } },
  hooks: {
    draw: [drawWavefield, drawMarks],
    setSelect: [takeDrag],
    ready: [
      (plot) =>
        plot.over.addEventListener("click", ({ offsetY }) => choose(channelAt(plot, offsetY))),
    ],
  },
});

function choose(wanted) {
  channel = clamp(wanted, shown.first_channel, shown.last_channel);
  chart.redraw();
  return showTrace(shown, channel, signal);
}

function showAbsence(reason) {
  chart.clear();
  clearTrace();
  setText(byId("clip-facts"), "");
  setText(byId("clip-note"), reason);
  byId("event-main").classList.add("no-clip");
}

export async function showClip(viewing) {
  signal = viewing;
  const { stream, event } = state;
  const parts = await partsOf(stream, event);
  setOptions(
    byId("clip-part"),
    parts.map(({ part }) => [capitalised(part.replace("_", " ")), part]),
  );
  byId("clip-part").hidden = parts.length < 2;
  byId("clip-download").hidden = !event.clip;
  byId("clip-whole").hidden = !zoomed;
  if (isOutdated(byId("clip-scaling"), event.id)) byId("clip-scaling").value = usualScaling(event);
  const scaling = byId("clip-scaling").value;
  const range = zoomed ?? parts[byId("clip-part").selectedIndex];
  if (!isOutdated(box, [event.id, range, scaling, zoneName()])) return;
  if (!range) return showAbsence(absenceText(event));
  byId("event-main").classList.remove("no-clip");
  const { start, stop, first_channel, last_channel } = range;
  const size = {
    columns: clamp(box.clientWidth - 72, 16, 4096),
    bins: clamp(box.clientHeight - 30, 16, 4096),
  };
  const raster = new Raster(
    await get(
      dataPath(stream.id, "/wavefield"),
      { start, stop, first_channel, last_channel, scaling, ...size },
      signal,
    ),
  );
  if (raster.reason) return showAbsence(raster.reason);
  shown = { ...range, raster };
  setText(byId("clip-note"), "");
  setText(
    byId("clip-facts"),
    `${duration((stop - start) / stream.sample_rate)}, blue to orange ±${short(raster.scale.high)}${scaling === "raw" ? "" : " times the usual size"}`,
  );
  channel ??= event.peak_channel ?? (event.first_channel + event.last_channel) >> 1;
  chart.draw([stream.id, stream.geometry?.spacing], options, [
    [start, stop],
    [first_channel, last_channel],
  ]);
  await choose(channel);
}

const reload = () => attempt(box, byId("event-problem"), () => showClip(signal));

byId("clip-part").onchange = byId("clip-whole").onclick = () => {
  zoomed = null;
  reload();
};
byId("clip-scaling").onchange = reload;
byId("clip-outline").onchange = () => chart.redraw();
byId("trace-channel").onchange = ({ target }) => choose(Math.round(target.valueAsNumber) || 0);
byId("clip-download").onclick = ({ target }) =>
  attempt(target, byId("event-problem"), async () => {
    const { id } = state.event;
    await download(await request("GET", eventPath(id, "/clip")), `${id.replace(":", "-")}.h5`);
  });

on("link", () => {
  zoomed = channel = null;
  setOptions(byId("clip-part"), []);
  chart.clear();
  clearTrace();
});
