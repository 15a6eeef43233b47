// One event: fetching it, and showing its parts.

import { showAlarms } from "../alarms/list.js";
import { LevelsChart } from "../plots/levels.js";
import { ApiError, eventPath, get } from "../shared/api.js";
import { byId, fill, isOutdated, setText } from "../shared/dom.js";
import { bandOf, isSlow, kindText, layerOf } from "../shared/events.js";
import { bandsOf, channelText, timeText } from "../shared/fibre.js";
import { capitalised } from "../shared/format.js";
import { link, linked } from "../shared/links.js";
import { poll } from "../shared/poll.js";
import { change, isShowing, on, state } from "../shared/state.js";
import { zoneName } from "../shared/time.js";
import { showClip } from "./clip.js";
import { evidence } from "./evidence.js";
import "./review.js";

const REST_MS = 3000;
const LEAST_SECONDS_AROUND = 2;
const LEAD_IN_SECONDS = 1800; // before a level shift, which began to grow before it was found
const MOST_ALARMS = 1000;
const MOST_NEARBY = 50;

const levels = new LevelsChart(byId("event-levels"));
let viewing = new AbortController(); // aborts once another event is shown
let hasFailed = false;
let nearby = []; // the detector's events during a model's event

/** The event with about as much again on each side. */
function surroundings({ sample_rate: rate }, event) {
  const least = (isSlow(event) ? LEAD_IN_SECONDS : LEAST_SECONDS_AROUND) * rate;
  const margin = Math.ceil(Math.max(event.stop_sample - event.start_sample, least));
  return { start: Math.max(event.start_sample - margin, 0), stop: event.stop_sample + margin };
}

function show() {
  if (!isShowing("event")) return;
  const { stream, event, caller } = state;
  byId("event-page").classList.toggle("loading", !event);
  if (!event) return;
  const name = kindText(event.kind);
  setText(
    byId("event-title"),
    `${event.source === "model" ? name : capitalised(name)} on ${stream.id}, ${timeText(stream, event.start_sample, event.start_time, event.start_time ? 0 : 3)}`,
  );
  const layer = { layer: layerOf(event), band: bandOf(event, bandsOf(stream)) };
  byId("event-on-well").href = link({
    stream: stream.id,
    ...layer,
    ...surroundings(stream, event),
    chosen: event.id,
  });
  byId("event-levels").hidden = !isSlow(event);
  if (isOutdated(byId("event-evidence"), [event, nearby.length, caller, zoneName()]))
    fill(byId("event-evidence"), ...evidence(stream, event, nearby));
}

async function loadNearby(signal) {
  const { stream, event } = state;
  if (event.source !== "model" || nearby.length) return;
  const during = { stream: stream.id, start: event.start_sample, stop: event.stop_sample };
  const page = await get("v1/events", { ...during, source: "detector", limit: MOST_NEARBY }, signal);
  nearby = page.events;
  show();
}

async function loadAlarms(signal) {
  const { stream, event, caller } = state;
  if (!caller.history) return;
  const { alarms } = await get("v1/alarms", { stream: stream.id, limit: MOST_ALARMS }, signal);
  const own = alarms.filter((alarm) => alarm.events.includes(event.id));
  showAlarms(byId("event-alarms"), own);
  byId("event-alarms-panel").hidden = !own.length;
}

async function loadLevels(signal) {
  const { stream, event } = state;
  if (
    !isSlow(event) ||
    !isOutdated(byId("event-levels"), [event.id, event.stop_sample, zoneName()])
  )
    return;
  const channel = event.peak_channel ?? (event.first_channel + event.last_channel) >> 1;
  const { start, stop } = surroundings(stream, event);
  const bands = bandsOf(stream);
  setText(byId("event-levels-facts"), channelText(stream, channel));
  await levels.load(
    channel,
    start,
    Math.min(stop, stream.processed_samples),
    bandOf(event, bands) ?? bands.length - 1,
    signal,
  );
}

async function refresh() {
  if (!isShowing("event")) return REST_MS;
  const { signal } = viewing;
  try {
    const before = state.event;
    const event = await get(eventPath(linked().get("event") ?? ""), {}, signal);
    if (state.event === before) change("event", event); // or a review has overtaken this answer
    if (!before) byId("event-title").focus({ preventScroll: true });
    const isAsked = isOutdated(byId("event-alarms"), [event.id, state.alarms, zoneName()]);
    const parts = [isAsked && loadAlarms, showClip, loadLevels, loadNearby].filter(Boolean);
    await Promise.all(parts.map((load) => load(signal)));
    if (hasFailed) setText(byId("event-problem"), "");
    hasFailed = false;
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    setText(byId("event-problem"), error.message);
    hasFailed = true;
    forget();
  }
  return REST_MS;
}

/** Have every part fetched again. */
function forget() {
  for (const id of ["event-alarms", "event-levels", "overview-panel", "wavefield"])
    isOutdated(byId(id), null);
}

const wake = poll(refresh);

on("link", () => {
  viewing.abort();
  viewing = new AbortController();
  forget();
  nearby = [];
  levels.clear();
  byId("event-alarms-panel").hidden = true;
  for (const id of ["event-problem", "event-title"]) setText(byId(id), "");
  change("event", null);
  wake();
});
on("event zone caller", show);
on("alarms edited zone", wake);
