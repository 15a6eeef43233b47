// Marking the event real or false, and going on to the next, by keyboard too.

import { eventPath, get, send } from "../shared/api.js";
import { attempt, byId, isOutdated, onSubmit, setText } from "../shared/dom.js";
import { isMerged } from "../shared/events.js";
import { eventLink } from "../shared/links.js";
import { change, isShowing, on, state } from "../shared/state.js";
import { minuteText } from "../shared/time.js";
import { eventQuery, isFiltered } from "../well/event-filters.js";

const CANDIDATES = 200;
const KEYS = {
  r: "review-real",
  f: "review-false",
  c: "review-class",
  n: "event-next",
  l: "listen",
};

const form = byId("review-form");
const fields = { label: byId("review-class"), comment: byId("review-comment") };
const passed = new Set(); // the events that were left with no review

function stateText({ review }) {
  if (!state.caller.history) return "History is off, so reviews cannot be kept.";
  if (!review) return "Not reviewed";
  const { verdict, label, comment, author, time } = review;
  return `Marked ${verdict}${label ? ` (${label})` : ""}${author ? ` by ${author}` : ""}, ${minuteText(time)}${comment ? `: “${comment}”` : ""}`;
}

function show() {
  const { event } = state;
  if (!event) return;
  setText(byId("review-state"), stateText(event));
  if (!isOutdated(form, [event.id, event.review])) return;
  for (const [name, input] of Object.entries(fields)) input.value = event.review?.[name] ?? "";
  for (const verdict of ["real", "false"])
    byId(`review-${verdict}`).ariaPressed = String(event.review?.verdict === verdict);
  byId("review-withdraw").hidden = !event.review;
  setText(form.querySelector(".problem"), "");
}

function take(event) {
  if (event.id === state.event?.id) change("event", { ...state.event, review: event.review });
}

/** Enter in a field keeps the verdict, or gives "real" if there is none yet. */
async function save(control) {
  const { id, review } = state.event;
  const texts = Object.entries(fields).map(([name, input]) => [name, input.value.trim() || null]);
  const verdict = control?.value || (review?.verdict ?? "real");
  byId("event-title").focus({ preventScroll: true }); // so that the keys work again
  take(await send("PUT", eventPath(id, "/review"), { verdict, ...Object.fromEntries(texts) }));
}

async function withdraw() {
  const { id } = state.event;
  await send("DELETE", eventPath(id, "/review"));
  take({ id, review: null });
  byId("review-real").focus();
}

/** The next with no review, under the filters and in the order of the well's table. */
async function goToNext() {
  const { event, signal } = state;
  const query = { ...eventQuery(), start: null, stop: null, verdict: "none", limit: CANDIDATES };
  if (event) passed.add(event.id);
  const first = async (stop) => {
    const { events, partial } = await get("v1/events", { ...query, stop }, signal);
    if (partial) throw new Error("History cannot be reached: try again later.");
    return events.find((each) => !passed.has(each.id) && !isMerged(each));
  };
  const older = event && query.order === "desc" && (await first(event.start_sample + 1));
  const next = older || (await first(null));
  if (next) location.hash = eventLink(next.id);
  else
    throw new Error(
      `No other event of this well awaits a review${isFiltered() ? ", under its table's filters" : ""}.`,
    );
}

onSubmit(form, save);
byId("review-withdraw").onclick = () => attempt(form, form.querySelector(".problem"), withdraw);
byId("event-next").onclick = () => attempt(byId("event-next"), byId("event-problem"), goToNext);

addEventListener("keydown", (event) => {
  if (!isShowing("event") || event.ctrlKey || event.metaKey || event.altKey || event.repeat) return;
  if (event.target.closest("dialog")) return;
  if (event.target.matches("input, select"))
    return event.key === "Escape" && byId("event-title").focus();
  const control = byId(KEYS[event.key.toLowerCase()]);
  if (!control?.checkVisibility({ visibilityProperty: true })) return;
  event.preventDefault();
  if (control.matches("input")) control.focus();
  else control.click();
});

on("page", () => passed.clear());
on("event zone caller", show);
