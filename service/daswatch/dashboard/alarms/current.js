// Keeping the alarms that matter now at hand, in every view.

import { ApiError, get } from "../shared/api.js";
import { byId, setText } from "../shared/dom.js";
import { poll } from "../shared/poll.js";
import { change, on, state } from "../shared/state.js";
import { urgency } from "./list.js";

const REST_MS = 5000;
const MOST = 500;
export const HISTORY_OFF =
  "History is off, so no alarm can be raised. Set DASWATCH_DATABASE_URL and DASWATCH_ARCHIVE_URL to turn it on.";

const NONE = { waiting: [], active: [], shelved: [], undelivered: [] };

const worstFirst = (a, b) =>
  (b.state === "active") - (a.state === "active") || urgency(b) - urgency(a);

async function fetchAlarms() {
  const search = (query) => get("v1/alarms", { ...query, limit: MOST });
  const [unseen, active, shelved, { destinations }] = await Promise.all([
    search({ acknowledged: false }),
    search({ state: "active" }),
    search({ state: "shelved" }),
    get("v1/destinations"),
  ]);
  // An old alarm that is still active must not be crowded out by newer ones that have cleared.
  const waiting = [
    ...active.alarms.filter((alarm) => !alarm.acknowledged),
    ...unseen.alarms.filter((alarm) => alarm.state === "cleared"),
  ];
  return {
    waiting: [...new Map(waiting.map((alarm) => [alarm.id, alarm])).values()].sort(worstFirst),
    active: active.alarms,
    shelved: shelved.alarms,
    undelivered: destinations.filter(({ error, waiting }) => error && waiting),
    problem: active.next ? `More than ${MOST} alarms are active. These are the latest.` : "",
  };
}

async function refresh() {
  if (!state.caller) return REST_MS;
  try {
    change(
      "alarms",
      state.caller.history ? await fetchAlarms() : { ...NONE, problem: HISTORY_OFF },
    );
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    const problem = `Alarms cannot be read, so some may be missing here. ${error.message}`;
    change("alarms", { ...(state.alarms ?? NONE), problem });
  }
  return REST_MS;
}

on("caller resync answered", poll(refresh));
on("alarms", () => {
  const { waiting, problem } = state.alarms;
  setText(byId("alarm-count"), String(waiting.length || "?"));
  byId("alarm-count").hidden = !waiting.length && !problem;
});
