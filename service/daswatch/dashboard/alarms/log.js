// Every alarm, the newest first.

import { get } from "../shared/api.js";
import { byId, setOptions, setText } from "../shared/dom.js";
import { count } from "../shared/format.js";
import { link, linked } from "../shared/links.js";
import { poll } from "../shared/poll.js";
import { on, state } from "../shared/state.js";
import { HISTORY_OFF } from "./current.js";
import { alarmLink, showAlarms } from "./list.js";

const REST_MS = 5000;
const PAGE = 100;
const MOST = 1000;

const filters = { stream: byId("alarms-stream"), state: byId("alarms-state") };
let limit = PAGE;

/** The alarms that the address asks for. A link to one alarm leads on to its event. */
async function fetchLinked(members) {
  if (!state.caller.history) throw new Error(HISTORY_OFF);
  if (!members.has("alarm"))
    return get("v1/alarms", { stream: members.get("stream"), state: members.get("state"), limit });
  const alarm = await get(`v1/alarms/${encodeURIComponent(members.get("alarm"))}`);
  if (alarm.events.length && linked().has("alarm")) location.replace(alarmLink(alarm));
  return { alarms: [alarm] };
}

async function refresh() {
  if (state.page !== "alarms") return REST_MS;
  const members = linked();
  setOptions(filters.stream, [["Any well", ""], ...state.streams.map(({ id }) => [id, id])]);
  for (const [name, select] of Object.entries(filters))
    if (document.activeElement !== select) select.value = members.get(name) ?? "";
  const page = await fetchLinked(members).catch(({ message }) => ({ alarms: [], message }));
  showAlarms(byId("alarm-log"), page.alarms);
  const isFull = page.next && limit >= MOST;
  const empty = page.alarms.length ? "" : "No alarm passes these filters.";
  setText(
    byId("alarms-note"),
    page.message ?? (isFull ? `These are the latest ${count(MOST)}.` : empty),
  );
  byId("older-alarms").hidden = !page.next || isFull;
  return REST_MS;
}

const wake = poll(refresh);

filters.stream.onchange = filters.state.onchange = () => {
  const [stream, wanted] = [filters.stream.value || null, filters.state.value || null];
  location.hash = link({ view: "alarms", stream, state: wanted });
};
byId("older-alarms").onclick = () => {
  limit = Math.min(2 * limit, MOST);
  wake();
};

on("link", () => (limit = PAGE));
on("link answered zone", wake);
