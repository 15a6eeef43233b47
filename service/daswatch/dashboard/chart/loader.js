// Fetching the columns that the view lacks, and no others.

import { get, streamPath } from "../shared/api.js";
import { isReceiving, paced } from "../shared/health.js";
import { clamp } from "../shared/format.js";
import { poll } from "../shared/poll.js";
import { announce, isShowing, on, state } from "../shared/state.js";

const LIVE_MS = 250;
const IDLE_MS = 1000;
const LONGEST_REST_MS = 5000;
const MOST_COLUMNS = 4096;

/** The range of samples to ask for, or null if all in view is held. */
function lacking({ view, columns, source }) {
  const step = view.step;
  const first = Math.floor(Math.max(view.start, view.available.start) / step);
  const stop = Math.ceil(Math.min(view.stop, view.available.stop) / step);
  const range = (from, to) => ({ start: from * step, stop: to * step });
  // The stream moves on while a request is under way.
  const ahead = view.following ? stop + view.width : stop;
  if (stop <= first) return null;
  const alike = step === columns.step && source === columns.source;
  if (!alike || first > columns.stop || stop < columns.first) return range(first, ahead);
  if (first < columns.first) return range(first, columns.first);
  return stop > columns.stop ? range(columns.settled, ahead) : null;
}

/** The columns that may have changed. A paused view that has none asks only how far the stream is. */
function unsettled({ view, columns }) {
  const start = columns.settled * columns.step;
  if (!view.stored) return { stop: 0 };
  if (view.following) return { start, stop: start + MOST_COLUMNS * columns.step };
  return start < view.stop ? { start, stop: Math.ceil(view.stop) } : { stop: 0 };
}

async function load() {
  if (!isShowing("well")) return IDLE_MS;
  const { stream, view, columns, source, signal } = state;
  const range = lacking(state) ?? unsettled(state);
  // Columns that wait long for their probabilities must not push those in view out of the answer.
  if (range.start != null)
    range.start = Math.max(range.start, range.stop - MOST_COLUMNS * view.step);
  const query = { ...range, step: view.step, columns: MOST_COLUMNS, source };
  const answer = await get(streamPath(stream.id, "/waterfall"), query, signal);
  columns.add(answer);
  view.extend(answer.available, answer.finest_step, !isReceiving(state.stream));
  announce("columns");
  const least = view.following && isReceiving(state.stream) ? LIVE_MS : IDLE_MS;
  const halfColumn = (500 * view.step) / stream.sample_rate;
  return paced(state.stream, clamp(halfColumn, least, LONGEST_REST_MS));
}

const wake = poll(load);
on("opened page source resync", wake);
on("view", () => state.stream && lacking(state) && wake());
