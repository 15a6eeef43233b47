// Following the list of streams, and opening the one that the address names.

import { ApiError, get } from "./api.js";
import { Columns } from "./columns.js";
import { reportAnswer, reportFailure } from "./connection.js";
import { byId } from "./dom.js";
import { EventSet } from "./event-set.js";
import { poll } from "./poll.js";
import { announce, change, on, state } from "./state.js";
import { showStreams } from "./stream-list.js";
import { View } from "./view.js";

const REST_MS = 1000;
// The service reads every stream's state for an answer, so a long list is asked for less often.
const REST_MS_A_STREAM = 20;

let streams = [];
let watching = new AbortController();

function open(stream) {
  watching.abort();
  watching = new AbortController();
  state.stream = stream;
  if (!stream) return;
  Object.assign(state, {
    signal: watching.signal,
    view: new View(stream.sample_rate),
    columns: new Columns(),
    source: stream.model ? "model" : "detector",
    outlined: new EventSet(),
    chosen: null,
    selection: null,
    labels: [],
  });
  announce("opened");
}

function show() {
  const find = (id) => streams.find((stream) => stream.id === id);
  const named = new URLSearchParams(location.hash.slice(1)).get("stream");
  const stream = find(named) ?? find(state.stream?.id) ?? streams[0] ?? null;
  byId("empty").hidden = stream !== null;
  byId("workspace").hidden = stream === null;
  // A stream that was deleted and made again is another stream.
  if (stream?.id !== state.stream?.id || stream?.created_ns !== state.stream?.created_ns)
    open(stream);
  showStreams(streams);
  if (stream) change("stream", stream);
}

async function refresh() {
  try {
    ({ streams } = await get("v1/streams"));
  } catch (error) {
    if (error instanceof ApiError) reportFailure(error);
    throw error;
  }
  show();
  reportAnswer();
  return REST_MS + REST_MS_A_STREAM * streams.length;
}

on("token applied", poll(refresh));
addEventListener("hashchange", () => streams.length && show());

const address = new URL(".", location.href).href.replace(/\/$/, "");
byId("empty-command").textContent = `daswatch send recording.h5 --stream well-1 --url ${address}`;
