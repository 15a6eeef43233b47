// Keeping the events around the view at hand, for their outlines.

import { get } from "../shared/api.js";
import { overlaps } from "./event-set.js";
import { poll } from "../shared/poll.js";
import { announce, change, isShowing, on, state } from "../shared/state.js";

const MOST = 600;
const MOST_NOTABLE = 200;
const REST_MS = 60_000;

let covered = null; // the range that was asked for, with the view's span then

function isCovered() {
  const { view, outlined } = state;
  if (!covered) return false;
  // A view that follows has by now left most of them behind: let them go.
  if (view.following && view.start > covered.start + 4 * view.span) return false;
  if (outlined.truncated) {
    // Only some are held, which will do for as long as the view is the same or follows.
    const same = view.following ? covered.stop === null : view.start === covered.viewStart;
    return same && view.span === covered.span;
  }
  return view.start >= covered.start && view.stop <= (covered.stop ?? Infinity);
}

/** The latest events, and if there are more, the strongest and the level shifts among the rest. */
async function fetchAround(query, signal) {
  const search = (more) => get("v1/events", { ...query, ...more }, signal);
  const latest = await search({ order: "desc", limit: MOST });
  if (!latest.next) return latest;
  const notable = { order: "severity", limit: MOST_NOTABLE };
  const pages = await Promise.all([search(notable), search({ ...notable, kind: "level_shift" })]);
  return { ...latest, events: [latest, ...pages].flatMap((page) => page.events) };
}

async function load() {
  if (!isShowing("well") || isCovered()) return REST_MS;
  const { stream, view, outlined, signal } = state;
  const start = Math.max(0, Math.floor(view.start - view.span));
  const stop = view.following ? null : Math.ceil(view.stop + view.span / 8);
  covered = { start, stop, viewStart: view.start, span: view.span };
  try {
    await outlined.load(
      fetchAround({ stream: stream.id, start, stop }, signal),
      (e) => overlaps(e, start, stop),
      2 * MOST,
    );
  } catch (error) {
    covered = null;
    throw error;
  }
  announce("outlined");
  return REST_MS;
}

const wake = poll(load);

on("opened page resync", () => {
  covered = null;
  wake();
});
on("view", () => isCovered() || wake());
on("news", (event) => {
  // A view that follows is about to be drawn anyway, with its next columns.
  if (state.outlined.hear(event) && !state.view.following) announce("outlined");
  if (event.id === state.chosen?.id && state.chosen.open) change("chosen", event);
});
