// Why the chosen event was raised: its coherence and power in each band, against the baseline.

import { byId, element, isOutdated, percent, styled } from "./dom.js";
import { overlaps } from "./event-set.js";
import { extentText, isUnnamed, timeText } from "./fibre.js";
import { clamp, plural, short, signed } from "./format.js";
import { on, state } from "./state.js";

const LEAST_POWER_SPAN_DB = 12;
const CLEAR_RISE = 0.1; // of coherence

const decibels = (ratio) => 10 * Math.log10(Math.max(ratio, 1e-6));
const bandText = ({ low_hz, high_hz }) =>
  low_hz < 1000
    ? `${short(low_hz)}–${short(high_hz)} Hz`
    : `${short(low_hz / 1000)}–${short(high_hz / 1000)} kHz`;

const at = (tag, share) => styled(element(tag), { left: percent(share) });
const between = (tag, a, b) => styled(at(tag, Math.min(a, b)), { width: percent(Math.abs(a - b)) });
const track = (...marks) => element("td.track", element("div", ...marks));

function bandRow(band, powerShare) {
  const [usual, now] = [band.baseline_coherence, band.coherence].map((value) => clamp(value, 0, 1));
  const power = decibels(band.power_ratio);
  return element(
    "tr",
    element("th", bandText(band)),
    track(
      at("i.end", 0),
      at("i.end", 1),
      between("i.link", usual, now),
      at("i.dot.baseline", usual),
      at("i.dot", now),
    ),
    element("td", element("span.muted", `${usual.toFixed(2)} → `), now.toFixed(2)),
    track(between("i.bar", powerShare(0), powerShare(power)), at("i.zero", powerShare(0))),
    element("td.number", `${signed(power, 1)} dB`),
  );
}

function bandTable(bands) {
  const powers = bands.map((band) => decibels(band.power_ratio));
  const low = Math.min(0, ...powers);
  const high = Math.max(low + LEAST_POWER_SPAN_DB, 0, ...powers);
  const rows = bands
    .toSorted((a, b) => b.low_hz - a.low_hz)
    .map((band) => bandRow(band, (db) => (db - low) / (high - low)));
  const wide = (text) => Object.assign(element("th", text), { colSpan: 2 });
  const head = element(
    "tr",
    element("th.number", "Band"),
    wide("Coherence (○ baseline)"),
    wide("Power over baseline"),
  );
  const columns = ["col.band", "col", "col.coherence", "col", "col.power"].map((tag) =>
    element(tag),
  );
  return element(
    "table",
    element("colgroup", ...columns),
    element("thead", head),
    element("tbody", ...rows),
  );
}

function bandReason(event, bands) {
  const most = (measure) => bands.reduce((a, b) => (measure(b) > measure(a) ? b : a));
  const coherent = most((band) => band.coherence - band.baseline_coherence);
  const loud = most((band) => band.power_ratio);
  const together = coherent.coherence - coherent.baseline_coherence >= CLEAR_RISE;
  const findings = [
    together && `Coherence rose most at ${bandText(coherent)}.`,
    loud.power_ratio > 1 && `Power rose most at ${bandText(loud)}.`,
    event.detail.merged_into && "It then ran into an earlier event.",
  ];
  return findings.filter(Boolean).join(" ");
}

function gapReason({ detail }) {
  const missing = `${plural(detail.values, "value")} went missing, in ${plural(detail.gaps, "gap")}.`;
  const fate = detail.filled
    ? "They were filled in, and cannot raise a stripe."
    : "That was too long to fill.";
  return `${missing} ${fate}`;
}

/** A model keeps no bands, but the detector may have measured the same stretch. */
function modelReasons(event) {
  const verdict =
    event.kind === "unknown" ? "found it unlike every class it was taught" : "gave it this class";
  const reason = `The model ${verdict}, with a mean probability of ${event.score.toFixed(2)}.`;
  const witness = state.outlined.all.find(
    (other) =>
      other.detail.bands?.length &&
      overlaps(other, event.start_sample, event.stop_sample) &&
      other.first_channel <= event.last_channel &&
      other.last_channel >= event.first_channel,
  );
  return witness
    ? [`${reason} The detector's ${witness.kind} there:`, witness.detail.bands]
    : [reason];
}

/** A sentence, and the bands behind it if there are any. */
function reasons(event) {
  const { bands } = event.detail;
  if (bands?.length) return [bandReason(event, bands), bands];
  if (event.source === "model") return modelReasons(event);
  if (event.source === "gaps") return [gapReason(event)];
  if (event.detail.cause === "missing") return ["These channels sent no values."];
  if (event.detail.cause === "stuck") return ["These channels were stuck at one value."];
  return ["No measurements were stored with this event."];
}

function zonesText({ zones }) {
  if (!zones.length || state.stream.zones.every(isUnnamed)) return "";
  return `, in ${zones.length > 3 ? `${zones[0]} to ${zones.at(-1)}` : zones.join(", ")}`;
}

function show() {
  const { stream, chosen: event, view } = state;
  const panel = byId("evidence");
  const [reason, bands] = event ? reasons(event) : [];
  const isGone = event && !event.open && event.stop_sample <= view.available.start;
  if (!isOutdated(panel, [event, reason, bands, isGone])) return;
  byId("label-event").hidden = !event || event.source === "gaps";
  if (!event) {
    panel.replaceChildren(element("p.hint", "Choose an event, in the table or on the waterfall."));
    return;
  }
  const when = timeText(stream, event.start_sample, event.start_time);
  const parts = [
    element(
      "p",
      element("b", event.kind),
      ` at ${when}${event.open ? ", still open" : ""}`,
      zonesText(event),
    ),
    element("p.muted", extentText(stream, event)),
    element("p", reason),
    bands && bandTable(bands),
    isGone && element("p.hint", "The waterfall is no longer kept this far back."),
  ];
  panel.replaceChildren(...parts.filter(Boolean));
}

on("opened chosen outlined", show);
