// The panel that explains the chosen event.

import { evidence } from "../event/evidence.js";
import { byId, element, fill, isOutdated } from "../shared/dom.js";
import { eventLink } from "../shared/links.js";
import { change, on, state } from "../shared/state.js";
import { zoneName } from "../shared/time.js";

function show() {
  if (!state.stream) return;
  const { stream, chosen: event, view, outlined, caller } = state;
  byId("evidence-panel").hidden = !event;
  const isGone = event && !event.open && event.stop_sample <= view.available.start;
  // A model's event borrows its bands from the events around it.
  const around = event?.source === "model" && outlined.all.length;
  if (!isOutdated(byId("evidence"), [event, isGone, around, caller, zoneName()]) || !event) return;
  byId("label-event").hidden = event.source === "gaps";
  byId("open-event").href = eventLink(event.id);
  fill(
    byId("evidence"),
    ...evidence(stream, event, outlined.all),
    isGone && element("p.muted", "The waterfall is no longer kept this far back."),
  );
}

byId("unchoose").onclick = () => change("chosen", null);

on("opened chosen outlined caller zone", show);
