// The choices that hold for every view: the time zone, and what the token may do.

import { byId } from "../shared/dom.js";
import { announce, may, on, state } from "../shared/state.js";
import { useLocalTime } from "../shared/time.js";

const ZONE_KEY = "daswatch time zone";

const zone = byId("time-zone");

try {
  zone.value = localStorage.getItem(ZONE_KEY) ?? "utc";
} catch {
  // Storage is blocked, so the choice lasts until the page is reloaded.
}
useLocalTime(zone.value === "local");

zone.onchange = () => {
  useLocalTime(zone.value === "local");
  announce("zone");
  try {
    localStorage.setItem(ZONE_KEY, zone.value);
  } catch {
    // As above.
  }
};

// The style sheet hides each element whose data-needs names something that is not in this list.
on("caller", () => {
  const granted = [...["operate", "admin"].filter(may), state.caller.history && "history"];
  document.body.dataset.has = granted.filter(Boolean).join(" ");
});

byId("help-open").onclick = () => byId("help").showModal();
for (const control of document.querySelectorAll("dialog .closes"))
  control.onclick = () => control.closest("dialog").close();
