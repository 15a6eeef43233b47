// Keeping the events around the view at hand, for their outlines.

import { get } from "./api.js";
import { overlaps } from "./event-set.js";
import { poll } from "./poll.js";
import { announce, change, on, state } from "./state.js";

const MOST = 600;
const REST_MS = 60_000;

let covered = null; // the range that was asked for, with the view's span then

function isCovered() {
  const { view, outlined } = state;
  if (!covered) return false;
  // A view that follows has by now left most of them behind: let them go.
  if (view.following && view.start > covered.start + 4 * view.span) return false;
  if (outlined.truncated) {
    // Only the newest are held, which will do for as long as the view is the same or follows.
    const same = view.following ? covered.stop === null : view.start === covered.viewStart;
    return same && view.span === covered.span;
  }
  return view.start >= covered.start && view.stop <= (covered.stop ?? Infinity);
}

async function load() {
  if (!state.stream || isCovered()) return REST_MS;
  const { stream, view, outlined, signal } = state;
  const start = Math.max(0, Math.floor(view.start - view.span));
  const stop = view.following ? null : Math.ceil(view.stop + view.span / 8);
  covered = { start, stop, viewStart: view.start, span: view.span };
  const query = { stream: stream.id, start, stop, order: "desc", limit: MOST };
  try {
    await outlined.load(get("v1/events", query, signal), (e) => overlaps(e, start, stop), MOST);
  } catch (error) {
    covered = null;
    throw error;
  }
  announce("outlined");
  return REST_MS;
}

const wake = poll(load);

on("opened resync", () => {
  covered = null;
  wake();
});
on("view", () => isCovered() || wake());
on("news", (event) => {
  // A view that follows is about to be drawn anyway, with its next columns.
  if (state.outlined.hear(event) && !state.view.following) announce("outlined");
  if (event.id === state.chosen?.id && state.chosen.open) change("chosen", event);
});
