// The table of events, newest first, and its export.

import { get, request } from "./api.js";
import { attempt, byId, element, isOutdated, named, setText, syncChildren } from "./dom.js";
import { eventQuery, offerKinds, passes } from "./event-filters.js";
import { EventSet } from "./event-set.js";
import { hasClock, lengthText, placeText, timeText } from "./fibre.js";
import { count } from "./format.js";
import { paced } from "./health.js";
import { poll } from "./poll.js";
import { change, on, state } from "./state.js";

const PAGE = 100;
const MOST = 1000;
const REST_MS = 500;

const body = byId("event-rows");
let listed = new EventSet();
let limit = PAGE;
let asked = null; // what `listed` was loaded for

function choose(id) {
  const event = listed.all.find((each) => each.id === id);
  if (!event) return;
  const { start, stop } = state.view.available;
  if (event.stop_sample > start || event.open) {
    state.view.show(
      Math.max(event.start_sample, start),
      Math.min(Math.max(event.stop_sample, start), stop),
    );
  }
  change("chosen", event);
}

function create(event) {
  const kind = element("div", named("button", event.kind), element("span.badge"));
  const cells = ["td", "td.number", "td.number", "td.number", "td"].map((tag) => element(tag));
  return element("tr", element("td", kind), ...cells);
}

function update(row, event, isTabStop) {
  const { stream, chosen } = state;
  const isChosen = event.id === chosen?.id;
  const { start_sample, stop_sample, first_channel, last_channel, score, open } = event;
  const shown = [
    start_sample,
    stop_sample,
    first_channel,
    last_channel,
    score,
    open,
    isChosen,
    isTabStop,
  ];
  if (!isOutdated(row, [shown, placeText(stream, event)])) return;
  const texts = [
    timeText(stream, event.start_sample, event.start_time),
    lengthText(stream, event),
    placeText(stream, event),
    event.score.toFixed(2),
    event.source,
  ];
  texts.forEach((text, i) => setText(row.cells[i + 1], text));
  row.cells[1].title = event.start_time ?? `sample ${event.start_sample}`;
  row.classList.toggle("chosen", isChosen);
  const badge = event.open ? "open" : event.detail.merged_into ? "merged" : "";
  Object.assign(row.querySelector(".badge"), { textContent: badge, hidden: !badge });
  Object.assign(row.querySelector("button"), {
    tabIndex: isTabStop ? 0 : -1,
    ariaCurrent: String(isChosen),
  });
}

function noteText(events) {
  if (listed.truncated && limit >= MOST)
    return `These are the latest ${count(MOST)}. Export CSV gives them all.`;
  if (events.length || !asked) return "";
  const isFiltered = Object.values(eventQuery()).filter((value) => value !== null).length > 1;
  return isFiltered ? "No event passes these filters." : "No events yet.";
}

function show() {
  const { stream, chosen } = state;
  const query = eventQuery();
  const events = listed.all.filter((event) => passes(event, query));
  // The table is one stop for the Tab key, and the arrows move within it.
  const tabStop = events.find((event) => event.id === chosen?.id) ?? events[0];
  syncChildren(
    body,
    events,
    (event) => event.id,
    create,
    (row, event) => update(row, event, event === tabStop),
  );
  offerKinds(events.map((event) => event.kind));
  setText(byId("events-start"), hasClock(stream) ? "Start (UTC)" : "Start");
  setText(byId("events-place"), stream.geometry ? "Depth (m)" : "Channels");
  setText(byId("events-note"), noteText(events));
  byId("older").hidden = !listed.truncated || limit >= MOST;
}

async function refresh() {
  if (!state.stream) return REST_MS;
  const query = eventQuery();
  // A view that follows only loses events to the left, and the feed brings those on the right.
  const start =
    query.start !== null && query.stop === null ? `latest ${state.view.span}` : query.start;
  const wanted = JSON.stringify({ ...query, start, limit });
  if (wanted !== asked) {
    asked = wanted;
    const answer = get("v1/events", { ...query, order: "desc", limit }, state.signal);
    await listed
      .load(answer, (event) => passes(event, query), limit)
      .catch((error) => {
        asked = null;
        throw error;
      });
  }
  show();
  return paced(state.stream, REST_MS);
}

async function exportCsv() {
  const query = { ...eventQuery(), format: "csv" };
  const file = await (await request("GET", "v1/events", { query })).blob();
  const link = Object.assign(element("a"), {
    href: URL.createObjectURL(file),
    download: `${query.stream}-events.csv`,
  });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

const wake = poll(refresh);

body.onclick = ({ target }) => choose(target.closest("tr")?.dataset.key);
body.onkeydown = (event) => {
  const row = event.target.closest("tr");
  const next = {
    ArrowDown: row.nextSibling,
    ArrowUp: row.previousSibling,
    Home: body.firstChild,
    End: body.lastChild,
  };
  if (!(event.key in next)) return;
  event.preventDefault();
  next[event.key]?.querySelector("button").focus();
};
byId("older").onclick = () => {
  limit = Math.min(2 * limit, MOST);
  wake();
};
byId("export").onclick = () => attempt(byId("export"), byId("events-problem"), exportCsv);

on("opened", () => {
  [listed, limit, asked] = [new EventSet(), PAGE, null];
  body.replaceChildren();
});
on("resync", () => (asked = null));
on("opened resync filters", wake);
on("news", (event) => listed.hear(event));
on("chosen", show);
