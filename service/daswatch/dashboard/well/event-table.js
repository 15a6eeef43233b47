// The table of events, and its export.

import { ApiError, get, request } from "../shared/api.js";
import {
  anchor,
  attempt,
  byId,
  download,
  element,
  fill,
  isOutdated,
  named,
  setText,
  syncChildren,
} from "../shared/dom.js";
import {
  bandOf,
  isSlow,
  kindText,
  layerOf,
  severityText,
  speedText,
  stateWord,
} from "../shared/events.js";
import {
  bandsOf,
  hasClock,
  isUnnamed,
  lengthText,
  placeText,
  timeText,
  zonesText,
} from "../shared/fibre.js";
import { count } from "../shared/format.js";
import { nothingFoundText, paced } from "../shared/health.js";
import { eventLink } from "../shared/links.js";
import { poll } from "../shared/poll.js";
import { change, isShowing, on, state } from "../shared/state.js";
import { zoneName } from "../shared/time.js";
import { eventQuery, isFiltered, offerKinds, passes } from "./event-filters.js";
import { EventSet } from "./event-set.js";

const PAGE = 100;
const MOST = 1000;
const REST_MS = 500;
const RETRY_MS = 3000;

const body = byId("event-rows");
let listed = new EventSet();
let limit = PAGE;
let asked = null; // what `listed` was loaded for
let failure = null; // why it could not be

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
  if (event.last_channel < state.view.top || event.first_channel >= state.view.bottom)
    state.view.showChannels(0, state.stream.channels);
  // The waterfall's usual level follows a slow change, and so hides it.
  if (isSlow(event)) {
    change("layer", layerOf(event));
    change("band", bandOf(event, bandsOf(state.stream)) ?? state.band);
  }
  change("probe", null);
  change("chosen", event);
}

function create(event) {
  const kind = element("div", named("button", kindText(event.kind)), element("span.badges"));
  const cells = ["start", "number.length", "number", "zone.clipped", "number", "number.speed"];
  const opener = Object.assign(anchor("a", "Review", eventLink(event.id)), { tabIndex: -1 });
  return element(
    "tr",
    element("td", kind),
    ...cells.map((classes) => element(`td.${classes}`)),
    element("td.opener", opener),
  );
}

function update(row, event, isTabStop) {
  const { stream, chosen } = state;
  const isChosen = event.id === chosen?.id;
  const texts = [
    timeText(stream, event.start_sample, event.start_time, hasClock(stream) ? 0 : 3),
    lengthText(stream, event),
    placeText(stream, event),
    zonesText(stream, event),
    severityText(event),
    speedText(event),
  ];
  const badges = [
    event.source === "model" && "model",
    stateWord(event),
    event.review?.verdict,
  ].filter(Boolean);
  if (!isOutdated(row, [texts, badges, isChosen, isTabStop])) return;
  texts.forEach((text, i) => setText(row.cells[i + 1], text));
  row.cells[1].title = event.start_time ?? `sample ${event.start_sample}`;
  row.classList.toggle("chosen", isChosen);
  fill(
    row.querySelector(".badges"),
    ...badges.map((word) => element(word === "open" ? "span.badge.warning" : "span.badge", word)),
  );
  Object.assign(row.querySelector("button"), {
    tabIndex: isTabStop ? 0 : -1,
    ariaCurrent: String(isChosen),
  });
}

function noteText(events) {
  if (failure) return `Events cannot be read. ${failure}`;
  if (listed.partial) return "History cannot be reached, so older events are missing.";
  if (listed.truncated && limit >= MOST)
    return `These are the first ${count(MOST)}. Export CSV gives them all.`;
  if (events.length || !asked) return "";
  return isFiltered() ? "No event passes these filters." : nothingFoundText(state.stream);
}

function show() {
  if (!isShowing("well")) return;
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
  setText(byId("events-start"), hasClock(stream) ? `Start (${zoneName()})` : "Start");
  setText(byId("events-place"), stream.geometry ? "Depth (m)" : "Channels");
  byId("events").classList.toggle("zoned", !stream.zones.every(isUnnamed));
  setText(byId("events-note"), noteText(events));
  byId("older").hidden = !listed.truncated || limit >= MOST;
}

async function refresh() {
  if (!isShowing("well")) return REST_MS;
  const query = eventQuery();
  // A view that follows only loses events to the left, and the feed brings those on the right.
  const start =
    query.start !== null && query.stop === null ? `latest ${state.view.span}` : query.start;
  const wanted = JSON.stringify({ ...query, start, limit });
  if (wanted !== asked) {
    asked = wanted;
    const answer = get("v1/events", { ...query, limit }, state.signal);
    try {
      await listed.load(answer, (event) => passes(event, query), limit, query.order);
      failure = null;
    } catch (error) {
      asked = null;
      if (!(error instanceof ApiError)) throw error;
      failure = error.message;
    }
    if (failure || listed.partial) {
      show();
      asked = null;
      return RETRY_MS;
    }
  }
  show();
  return paced(state.stream, REST_MS);
}

async function exportCsv() {
  const query = { ...eventQuery(), format: "csv" };
  await download(await request("GET", "v1/events", { query }), `${query.stream}-events.csv`);
}

const wake = poll(refresh);

body.onclick = ({ target }) => target.matches("a") || choose(target.closest("tr")?.dataset.key);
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
  [listed, limit, asked, failure] = [new EventSet(), PAGE, null, null];
  body.replaceChildren();
});
on("page resync", () => (asked = null));
on("opened page resync filters", wake);
on("news", (event) => listed.hear(event));
on("chosen", show);
