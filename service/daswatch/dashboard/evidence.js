// Why the chosen event was raised: its coherence and power in each band, against the baseline.

import { byId, element, isOutdated, percent, styled } from "./dom.js";
import { overlaps } from "./event-set.js";
import { extentText, namesText, timeText } from "./fibre.js";
import { clamp, hertz, plural, short, signed } from "./format.js";
import { on, state } from "./state.js";

const LEAST_POWER_SPAN_DB = 12;

const decibels = (ratio) => 10 * Math.log10(Math.max(ratio, 1e-6));
const bandText = ({ low_hz, high_hz }) =>
  high_hz < 1000 ? `${short(low_hz)}–${hertz(high_hz)}` : `${short(low_hz / 1000)}–${short(high_hz / 1000)} kHz`;

const at = (tag, share) => styled(element(tag), { left: percent(share) });
const between = (tag, a, b) => styled(at(tag, Math.min(a, b)), { width: percent(Math.abs(a - b)) });
const track = (...marks) => element("td.track", element("div", ...marks));

function bandRow(band, powerShare) {
  const [usual, now] = [band.baseline_coherence, band.coherence].map((value) => clamp(value, 0, 1));
  const power = decibels(band.power_ratio);
  return element(
    "tr",
    element("th", bandText(band)),
    track(between("i.link", usual, now), at("i.dot.baseline", usual), at("i.dot", now)),
    element("td.number", element("span.muted", `${usual.toFixed(2)} → `), now.toFixed(2)),
    track(between("i.bar", powerShare(0), powerShare(power)), at("i.zero", powerShare(0))),
    element("td.number", `${signed(power, 1)} dB`),
  );
}

function bandTable(bands) {
  const powers = bands.map((band) => decibels(band.power_ratio));
  const low = Math.min(0, ...powers);
  const high = Math.max(low + LEAST_POWER_SPAN_DB, 0, ...powers);
  const rows = bands.toSorted((a, b) => b.low_hz - a.low_hz).map((band) => bandRow(band, (db) => (db - low) / (high - low)));
  const wide = (text) => Object.assign(element("th", text), { colSpan: 2 });
  const head = element("tr", element("th.number", "Band"), wide("Coherence: ○ baseline ● event"), wide("Power over baseline"));
  return element("table", element("thead", head), element("tbody", ...rows));
}

function bandReason(event, bands) {
  const most = (measure) => bands.reduce((a, b) => (measure(b) > measure(a) ? b : a));
  const coherent = most((band) => band.coherence - band.baseline_coherence);
  const loud = most((band) => band.power_ratio);
  if (event.kind === "stripe") return `The channels moved together, most of all at ${bandText(coherent)}.`;
  return `Power rose above the baseline, most of all at ${bandText(loud)}.`;
}

function gapReason({ detail }) {
  const missing = `${plural(detail.values, "value")} went missing, in ${plural(detail.gaps, "gap")}.`;
  const fate = detail.filled ? "They were filled in, and cannot raise a stripe." : "That was too long to fill.";
  return `${missing} ${fate}`;
}

/** A model keeps no bands, but the detector may have measured the same stretch. */
function modelReasons(event) {
  const verdict = event.kind === "unknown" ? "found it unlike every class it was taught" : "gave it this class";
  const reason = `The model ${verdict}, with a mean probability of ${event.score.toFixed(2)}.`;
  const witness = state.outlined.all.find(
    (other) =>
      other.detail.bands?.length &&
      overlaps(other, event.start_sample, event.stop_sample) &&
      other.first_channel <= event.last_channel &&
      other.last_channel >= event.first_channel,
  );
  return witness ? [`${reason} The detector's ${witness.kind} there:`, witness.detail.bands] : [reason];
}

/** A sentence, and the bands behind it if there are any. */
function reasons(event) {
  const { bands } = event.detail;
  if (bands?.length) return [bandReason(event, bands), bands];
  if (event.source === "model") return modelReasons(event);
  if (event.source === "gaps") return [gapReason(event)];
  if (event.kind === "dead_channel") return ["The signal on these channels has stopped changing."];
  return ["No measurements were stored with this event."];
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
  const zones = event.zones.length ? `, in ${namesText(event.zones)}` : "";
  const parts = [
    element("p", element("b", event.kind), ` at ${when}${event.open ? ", still open" : ""}. ${reason}`),
    element("p.muted", extentText(stream, event) + zones),
    bands && bandTable(bands),
    isGone && element("p.hint", "The waterfall is no longer kept this far back."),
  ];
  panel.replaceChildren(...parts.filter(Boolean));
}

on("opened chosen outlined", show);
