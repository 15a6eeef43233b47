// The field: the alarms that need someone, and every well, the worst first.

import { priorityBadge, showAlarms, urgency } from "../alarms/list.js";
import { ApiError, get } from "../shared/api.js";
import { anchor, byId, element, fill, isOutdated, named, setText, syncChildren } from "../shared/dom.js";
import { count, duration, hertz, plural } from "../shared/format.js";
import { COMPILING, health, troubles } from "../shared/health.js";
import { link } from "../shared/links.js";
import { poll } from "../shared/poll.js";
import { on, state } from "../shared/state.js";
import { zoneName } from "../shared/time.js";
import { drawStrip, hourTicks, stripLink, stripText } from "./strip.js";

const REST_MS = 5000;
const REST_MS_A_STREAM = 300;
const MOST_WAITING = 50;

let days = null; // the latest answer on the last 24 hours

const dayOf = (id) => (days && Object.hasOwn(days.streams, id) ? days.streams[id] : null);

function ageText(seconds) {
  if (seconds == null) return "never";
  return seconds < 2 ? "just now" : `${duration(Math.round(seconds))} ago`;
}

/** What a row shows. Its `rank` is compared from the left, and the higher comes first. */
function summarise(stream, alarms) {
  const of = (list) => list.get(stream.id) ?? [];
  const [waiting, active] = [of(alarms.waiting), of(alarms.active)];
  const worst = (list) => Math.max(-1, ...list.map(urgency));
  const verdict = health(stream);
  const rank = [Math.max(worst([...waiting, ...active]), verdict.tone === "bad" ? 1.5 : -1), waiting.length];
  return { stream, verdict, waiting, active, shelved: of(alarms.shelved), rank };
}

const worstFirst = (a, b) =>
  b.rank[0] - a.rank[0] ||
  b.rank[1] - a.rank[1] ||
  a.stream.id.localeCompare(b.stream.id, "en", { numeric: true });

function create({ stream }) {
  const strip = element("a.strip", element("canvas"));
  const cells = ["td.health", "td.raised", "td.number.open"].map((tag) => element(tag));
  return element("tr", element("th", named("a", stream.id)), ...cells, element("td.day", strip), element("td.fibre"), element("td.number.age"));
}

function showAlarmsOf(cell, { stream, waiting, active, shelved }) {
  const all = [...active, ...waiting];
  const worst = all.toSorted((a, b) => urgency(b) - urgency(a))[0];
  const counts = { active: active.length, cleared: waiting.filter((a) => a.state === "cleared").length, shelved: shelved.length };
  const text = Object.entries(counts).filter(([, n]) => n).map(([word, n]) => `${n} ${word}`).join(", ");
  if (!isOutdated(cell, [worst?.priority, text, !waiting.length])) return;
  cell.classList.toggle("answered", !waiting.length);
  fill(cell, worst && priorityBadge(worst.priority), text && anchor("a", text, link({ view: "alarms", stream: stream.id })));
}

function showDay(strip, stream, size) {
  const day = dayOf(stream.id);
  if (!days || !isOutdated(strip, [days.asked, size])) return;
  drawStrip(strip.firstChild, day, size);
  strip.ariaLabel = strip.title = stripText(day, days.cell_seconds);
  strip.onfocus = () => strip.matches(":hover") || (strip.href = stripLink(stream, day));
  strip.onpointerdown = ({ offsetX }) => (strip.href = stripLink(stream, day, offsetX / strip.clientWidth));
  strip.href = stripLink(stream, day);
}

function update(row, well) {
  const { stream, verdict, active } = well;
  const [name, condition, raised, open, , fibre, age] = row.cells;
  // A lasting change fades from the waterfall, so such a well opens against its reference.
  const isShifted = active.some(({ kinds }) => kinds.includes("level_shift"));
  const advice = troubles(stream).map((trouble) => trouble.advice).join(" ");
  if (isOutdated(row, [isShifted, verdict.tone, advice])) {
    name.firstChild.href = isShifted ? stripLink(stream) : link({ stream: stream.id });
    Object.assign(condition, { className: `health ${verdict.tone}`, title: advice });
  }
  setText(condition, `${verdict.mark} ${verdict.word}`);
  showAlarmsOf(raised, well);
  setText(open, stream.open_events ? count(stream.open_events) : "");
  setText(fibre, `${count(stream.channels)} ch at ${hertz(stream.sample_rate)}`);
  setText(age, ageText(stream.last_frame_age));
}

/** With no alarm to show, say so only for the wells that could have raised one. */
function waitingNote(wells) {
  const { waiting, active, problem } = state.alarms;
  if (waiting.length > MOST_WAITING) return `And ${count(waiting.length - MOST_WAITING)} more.`;
  if (waiting.length || problem) return "";
  const unwatched = wells.filter(({ verdict }) => verdict.tone !== "good").length + state.unreadable.length;
  return [
    "None is waiting.",
    active.length && `Acknowledged and still active: ${count(active.length)}.`,
    unwatched && `Not fully watched, so an alarm could be missed: ${plural(unwatched, "well")}.`,
  ].filter(Boolean).join(" ");
}

/** Why the field may still look empty, as when the service has just been started. */
function progressText(words) {
  const [starting, behind] = ["starting", "behind"].map((word) => words.get(word)?.length);
  return [
    starting && `Starting: ${plural(starting, "well")}.`,
    behind && `Catching up: ${plural(behind, "well")}.`,
    (starting || behind) && `Events and alarms appear as the worker gets to them. ${COMPILING}`,
  ].filter(Boolean).join(" ");
}

function showWaiting(wells) {
  const { waiting, problem, undelivered } = state.alarms;
  showAlarms(byId("waiting"), waiting.slice(0, MOST_WAITING));
  const failures = undelivered.map(({ name, error }) => `Messages to “${name}” are not being delivered: ${error}`);
  setText(byId("waiting-problem"), [problem, ...failures].filter(Boolean).join(" "));
  setText(byId("waiting-note"), waitingNote(wells));
}

function show() {
  if (state.page !== "field") return;
  const { streams, unreadable } = state;
  const byStream = (name) => Map.groupBy(state.alarms?.[name] ?? [], ({ stream }) => stream);
  const alarms = Object.fromEntries(["waiting", "active", "shelved"].map((name) => [name, byStream(name)]));
  const wells = streams.map((stream) => summarise(stream, alarms)).sort(worstFirst);
  byId("empty").hidden = streams.length + unreadable.length > 0;
  byId("waiting-panel").hidden = byId("wells").hidden = !streams.length;
  if (state.alarms) showWaiting(wells);

  const words = Map.groupBy(wells, ({ verdict }) => verdict.word.toLowerCase());
  setText(byId("wells-summary"), [...words].map(([word, some]) => `${some.length} ${word}`).join(" · "));
  setText(byId("wells-progress"), progressText(words));
  const faults = unreadable.map(({ id, error }) => `“${id}” cannot be read, and is not watched: ${error}`);
  setText(byId("wells-problem"), [...faults, days?.problem].filter(Boolean).join(" "));
  const wanted = byId("wells-filter").value.trim().toLowerCase();
  const listed = wells.filter(({ stream }) => stream.id.toLowerCase().includes(wanted));
  syncChildren(byId("streams"), listed, ({ stream }) => stream.id, create, update);
  const strips = byId("streams").querySelectorAll(".strip");
  const size = [strips[0]?.clientWidth, strips[0]?.clientHeight];
  listed.forEach(({ stream }, i) => showDay(strips[i], stream, size));
  setText(byId("hours-key"), `The last 24 hours (${zoneName()}):`);
  if (days?.start && size[0] && isOutdated(byId("hours"), [days.start, size, zoneName()]))
    fill(byId("hours"), element("div", ...hourTicks(days.start, size[0])));
}

async function refreshDays() {
  if (state.page !== "field") return REST_MS;
  try {
    days = { ...(await get("dashboard/data/field")), asked: performance.now() };
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    days = { streams: {}, cell_seconds: 0, ...days, problem: `The last 24 hours cannot be read. ${error.message}` };
  }
  show();
  return REST_MS + REST_MS_A_STREAM * state.streams.length;
}

const address = new URL(".", location.href).href.replace(/\/$/, "");
byId("empty-command").textContent = `daswatch send recording.h5 --stream well-1 --url ${address}`;
byId("wells-filter").oninput = show;

on("page resync", poll(refreshDays));
on("page streams alarms zone", show);
addEventListener("resize", show);
