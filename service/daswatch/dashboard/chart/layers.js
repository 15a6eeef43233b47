// The layers other than the waterfall: the logs and the raw samples. Each is fetched whole.

import { Raster } from "../plots/raster.js";
import { ApiError, dataPath, get } from "../shared/api.js";
import { byId } from "../shared/dom.js";
import { clamp } from "../shared/format.js";
import { paced } from "../shared/health.js";
import { poll } from "../shared/poll.js";
import { change, isShowing, on, state } from "../shared/state.js";

const REST_MS = 1000;
const LONGEST_REST_MS = 30_000;
const RESTS_A_REQUEST = 4; // a live view keeps the service busy for at most a fifth of the time
const FEWEST_COLUMNS = 60; // of the waterfall. A closer view shows the samples themselves

export const LAYERS = ["waterfall", "energy", "change", "low", "samples"];
export const isLog = (layer) => ["energy", "change", "low"].includes(layer);

let loaded = null; // what `state.raster` was asked for, with where the stream was then
let woken = null;

export function wantedLayer() {
  const { layer, view } = state;
  const isClose = view.stored > view.span && view.span < FEWEST_COLUMNS * view.finest;
  return layer === "waterfall" && isClose ? "samples" : layer;
}

const NOTHING = new Raster({ columns: 0 });

/** The layer that is drawn, and its picture. The waterfall stands in for samples that are gone. */
export function onShow() {
  const { raster, columns } = state;
  const layer = wantedLayer();
  if (raster?.layer === layer && raster.columns) return { layer, picture: raster };
  return { layer: state.layer, picture: state.layer === "waterfall" ? columns : NOTHING };
}

function query() {
  const { view, band } = state;
  const layer = wantedLayer();
  return {
    ...(isLog(layer) && { layer, band: layer === "low" ? null : band }),
    start: Math.floor(view.start),
    stop: Math.ceil(view.stop),
    first_channel: view.top,
    last_channel: view.bottom - 1,
    columns: Math.min(view.width, 4096),
    bins: clamp(byId("plot").clientHeight, 1, 4096),
  };
}

async function load() {
  if (!isShowing("well") || wantedLayer() === "waterfall" || !state.view.stored) return REST_MS;
  const { stream, view, signal } = state;
  const [layer, wanted, began] = [wantedLayer(), query(), performance.now()];
  // The logs lag the waterfall, so a range at the stream's end is not final.
  const isFinal = view.stop + view.span < stream.processed_samples;
  const key = JSON.stringify([wanted, isFinal || stream.processed_samples]);
  if (key === loaded) return REST_MS;
  const path = dataPath(stream.id, isLog(layer) ? "/log" : "/wavefield");
  const answer = await get(path, wanted, signal).catch((error) => {
    if (error instanceof ApiError) return { columns: 0, reason: error.message, partial: true };
    throw error;
  });
  loaded = answer.partial ? null : key;
  change("raster", new Raster({ ...answer, layer }));
  const column = (1000 * view.span) / view.width / stream.sample_rate;
  const rest = Math.max(column, RESTS_A_REQUEST * (performance.now() - began));
  return paced(stream, clamp(rest, REST_MS, LONGEST_REST_MS));
}

const wake = poll(load);

on("opened resync", () => (loaded = woken = null));
on("view layer band page resync", () => {
  if (!isShowing("well")) return;
  // The creeping of a live view waits for its turn. What the user asks for does not.
  const { start, stop: _, ...rest } = query();
  const asked = JSON.stringify([
    rest,
    state.view.span,
    state.view.following || start,
    wantedLayer(),
  ]);
  if (asked !== woken) wake();
  woken = asked;
});
