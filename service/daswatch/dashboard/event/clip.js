// The event's clip as a wavefield, with its outline.

import { DIVERGING } from "../plots/colours.js";
import { Raster } from "../plots/raster.js";
import { dataPath, eventPath, get, request } from "../shared/api.js";
import { attempt, byId, download, isOutdated, setOptions, setText } from "../shared/dom.js";
import { pathOf } from "../shared/events.js";
import { capitalised, clamp, duration, short } from "../shared/format.js";
import { on, state } from "../shared/state.js";
import { zoneName } from "../shared/time.js";
import { showOverview } from "./overview.js";
import { Picture, outlineOf } from "./picture.js";
import { clearTrace, showTrace } from "./trace.js";

const SECONDS_AROUND = 1; // of an event that has no clip, but whose samples the broker still has
const MOST_VALUES = 1 << 23;
const FEWEST_SAMPLES = 16;

const box = byId("wavefield");
const picture = new Picture(box, marks, {
  cursor: { y: true, drag: { x: true, y: true, uni: 20, dist: 6, setScale: false } },
  hooks: { setSelect: [takeDrag], ready: [takeClicks] },
});
let zoomed = null; // the part of the clip that the user has dragged over
let channel = null;
let signal = null;

/** The clip's parts, or else one of recent samples. */
async function partsOf({ sample_rate: rate, retained, channels }, event) {
  const { parts } = event.clip ? await get(eventPath(event.id, "/clip-parts"), {}, signal) : {};
  if (parts?.length) return parts.toReversed(); // the peak first, where the event is plainest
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

/** The channel on which the event is plainest in a range. A moving source leaves its peak behind. */
function usualChannel(event, { start, stop }) {
  const { peak_sample: peak, peak_channel, first_channel, last_channel } = event;
  const away = ([sample]) => Math.abs(sample - (Math.max(start, event.start_sample) + stop) / 2);
  if (pathOf(event).length > 2 && !(start <= peak && peak < stop))
    return Math.round(pathOf(event).toSorted((a, b) => away(a) - away(b))[0][1]);
  return peak_channel ?? (first_channel + last_channel) >> 1;
}

function marks() {
  const traced = [picture.range.start, picture.range.stop].map((sample) => [sample, channel]);
  if (!byId("clip-outline").checked) return [];
  return [
    { points: outlineOf(state.event) },
    { points: traced, colour: "#ffffff90", dashes: [2, 5] },
  ];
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

function takeClicks(plot) {
  plot.over.addEventListener("click", ({ offsetY }) => choose(channelAt(plot, offsetY)));
}

const inRange = (wanted) => clamp(wanted, picture.range.first_channel, picture.range.last_channel);
const channelAt = (plot, y) => inRange(Math.round(plot.posToVal(y, "y")));

function choose(wanted) {
  channel = inRange(wanted);
  picture.redraw();
  return showTrace(picture.range, channel, signal);
}

function showAbsence(reason) {
  picture.clear();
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
  const part = parts[byId("clip-part").selectedIndex] ?? null;
  await showOverview(part, signal); // first, as it takes some of the clip's room
  const range = zoomed ?? part;
  if (!isOutdated(box, [event.id, range, scaling, zoneName()])) return;
  if (!range) return showAbsence(absenceText(event));
  byId("event-main").classList.remove("no-clip");
  const { start, stop, first_channel, last_channel } = range;
  const query = { start, stop, first_channel, last_channel, scaling, ...picture.size };
  const raster = new Raster(await get(dataPath(stream.id, "/wavefield"), query, signal));
  if (raster.reason) return showAbsence(raster.reason);
  setText(byId("clip-note"), "");
  setText(
    byId("clip-facts"),
    `${duration((stop - start) / stream.sample_rate)}, blue to orange ±${short(raster.scale.high)}${scaling === "raw" ? "" : " times the usual size"}`,
  );
  channel ??= usualChannel(event, range);
  picture.show(raster, range, { colours: DIVERGING, ...raster.scale });
  await choose(channel);
}

const reload = () => attempt(box, byId("event-problem"), () => showClip(signal));

byId("clip-part").onchange = () => {
  zoomed = channel = null;
  reload();
};
byId("clip-whole").onclick = () => {
  zoomed = null;
  reload();
};
byId("clip-scaling").onchange = reload;
byId("clip-outline").onchange = () => picture.redraw();
byId("trace-channel").onchange = ({ target }) => choose(Math.round(target.valueAsNumber) || 0);
byId("clip-download").onclick = ({ target }) =>
  attempt(target, byId("event-problem"), async () => {
    const { id } = state.event;
    await download(await request("GET", eventPath(id, "/clip")), `${id.replace(":", "-")}.h5`);
  });

on("link", () => {
  zoomed = channel = null;
  setOptions(byId("clip-part"), []);
  picture.clear();
  clearTrace();
});
