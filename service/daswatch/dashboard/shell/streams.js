// Following the list of streams, and the one that the address names.

import { Columns } from "../chart/columns.js";
import { View } from "../chart/view.js";
import { ApiError, get, streamPath } from "../shared/api.js";
import { poll } from "../shared/poll.js";
import { announce, change, on, state } from "../shared/state.js";
import { EventSet } from "../well/event-set.js";
import { reportAnswer, reportFailure } from "./connection.js";
import { linkedStream, showPage } from "./router.js";

const REST_MS = 1000;
const PATIENCE_MS = 10_000;
// The service reads every stream's state for the list, so a long one is asked for less often.
const REST_MS_A_STREAM = 20;
const SLOWER_OFF_THE_FIELD = 5;

let watching = new AbortController();
let isCallerKnown = false;
let isOpenFresh = true; // otherwise the list has the later word on the open stream

function open(stream) {
  watching.abort();
  watching = new AbortController();
  state.stream = stream;
  showPage();
  if (!stream) return;
  Object.assign(state, {
    signal: watching.signal,
    view: new View(stream.sample_rate, stream.channels),
    columns: new Columns(),
    layer: "waterfall",
    raster: null,
    probe: null,
    source: stream.model ? "model" : "detector",
    outlined: new EventSet(),
    chosen: null,
    selection: null,
    labels: [],
  });
  announce("opened");
  change("stream", stream);
}

function openLinked() {
  const stream = state.streams.find(({ id }) => id === linkedStream()) ?? null;
  // A stream that was deleted and made again is another stream.
  const isSame = stream?.id === state.stream?.id && stream?.created_ns === state.stream?.created_ns;
  if (isSame) showPage();
  else open(stream);
  if (isSame && stream && !isOpenFresh) change("stream", stream);
  return !isSame;
}

async function refreshList() {
  let caller = null;
  try {
    const { streams, unreadable } = await get(
      "v1/streams",
      {},
      null,
      PATIENCE_MS + 100 * state.streams.length,
    );
    if (!isCallerKnown) caller = await get("dashboard/data/caller");
    Object.assign(state, { streams, unreadable });
  } catch (error) {
    isCallerKnown = false;
    if (error instanceof ApiError) reportFailure(error);
    throw error;
  }
  isCallerKnown = true;
  if (caller && JSON.stringify(caller) !== JSON.stringify(state.caller)) change("caller", caller);
  else if (openLinked()) announce("link");
  announce("streams");
  reportAnswer();
  const rest = REST_MS + REST_MS_A_STREAM * state.streams.length;
  return state.stream ? SLOWER_OFF_THE_FIELD * rest : rest;
}

async function refreshOpen() {
  if (!state.stream) return REST_MS;
  const { id, created_ns: created } = state.stream;
  try {
    const stream = await get(streamPath(id), {}, state.signal, PATIENCE_MS);
    isOpenFresh = stream.created_ns === created;
    if (isOpenFresh) change("stream", stream);
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    isOpenFresh = false;
  }
  if (!isOpenFresh) wakeList(); // which finds out what is wrong
  return REST_MS;
}

const [wakeList, wakeOpen] = [poll(refreshList), poll(refreshOpen)];

on("address", openLinked);
on("token", () => (isCallerKnown = false));
on("token edited page", wakeList);
on("opened edited", wakeOpen);
