// The whole event on the waterfall, where its clip holds only a part of it, or it has none.

import { INK } from "../plots/canvas.js";
import { Raster, waterfallStyle } from "../plots/raster.js";
import { get, streamPath } from "../shared/api.js";
import { byId, isOutdated, setText } from "../shared/dom.js";
import { isSlow } from "../shared/events.js";
import { on, state } from "../shared/state.js";
import { zoneName } from "../shared/time.js";
import { Picture, cornersOf, outlineOf } from "./picture.js";

const MARGIN = 0.15; // of the event's length, on each side
const LEAST_MARGIN_SECONDS = 2;

const panel = byId("overview-panel");
let clip = null; // the range of the clip that is on show

const picture = new Picture(byId("overview"), () => [
  { points: outlineOf(state.event), colour: `${INK.page}b0`, weight: 3 },
  { points: outlineOf(state.event) },
  { points: clip ? cornersOf(clip) : [], colour: INK.label },
]);

/** `part` is the range of the clip's part that is on show, or null. */
export async function showOverview(part, signal) {
  const { stream, event } = state;
  const isWhole = part && part.start <= event.start_sample && event.stop_sample <= part.stop;
  if (!isOutdated(panel, [event.id, event.stop_sample, part, zoneName()])) return;
  // The waterfall's usual level follows a slow change, so that has a chart of its levels instead.
  panel.hidden = Boolean(isWhole) || isSlow(event);
  if (panel.hidden) return;
  const length = event.stop_sample - event.start_sample;
  const margin = Math.ceil(Math.max(MARGIN * length, LEAST_MARGIN_SECONDS * stream.sample_rate));
  const [start, stop] = [Math.max(event.start_sample - margin, 0), event.stop_sample + margin];
  const query = { start, stop, columns: picture.size.columns };
  const raster = new Raster(await get(streamPath(stream.id, "/waterfall"), query, signal));
  clip = part;
  byId("overview-clip").hidden = !part;
  setText(byId("overview-note"), raster.columns ? "" : "The waterfall is not kept this far back.");
  if (!raster.columns) return picture.clear();
  const style = waterfallStyle(raster, [...Array(raster.columns).keys()], raster.scale.high);
  setText(byId("overview-facts"), `up to ${Math.round(style.high)} dB above the usual level`);
  picture.show(raster, { start, stop, first_channel: 0, last_channel: stream.channels - 1 }, style);
}

on("link", () => {
  panel.hidden = true;
  picture.clear();
});
