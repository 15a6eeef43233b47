// What an event was, and why it was raised: its measurements in each band.

import { send, streamPath } from "../shared/api.js";
import { action, anchor, element, percent, styled } from "../shared/dom.js";
import { isSlow, kindText, severityText, speedText, stateText } from "../shared/events.js";
import {
  bandText as edgesText,
  channelText,
  extentText,
  timeText,
  whereText,
  zonesText,
} from "../shared/fibre.js";
import { clamp, plural, signed } from "../shared/format.js";
import { eventLink } from "../shared/links.js";
import { announce, may } from "../shared/state.js";
import { overlaps } from "../well/event-set.js";

const LEAST_POWER_SPAN_DB = 12;
const CLEAR_RISE = 0.1; // of coherence

const decibels = (ratio) => 10 * Math.log10(Math.max(ratio, 1e-6));
const bandText = ({ low_hz, high_hz }) => edgesText([low_hz, high_hz]);
const highestFirst = (bands) => bands.toSorted((a, b) => b.low_hz - a.low_hz);

const at = (tag, share) => styled(element(tag), { left: percent(share) });
const between = (tag, a, b) => styled(at(tag, Math.min(a, b)), { width: percent(Math.abs(a - b)) });
const track = (...marks) => element("td.track", element("div", ...marks));

function coherenceCells(band) {
  const [usual, now] = [band.baseline_coherence, band.coherence].map((value) => clamp(value, 0, 1));
  return [
    track(
      at("i.end", 0),
      at("i.end", 1),
      between("i.link", usual, now),
      at("i.dot.baseline", usual),
      at("i.dot", now),
    ),
    element("td", element("span.muted", `${usual.toFixed(2)} → `), now.toFixed(2)),
  ];
}

/** A brief event's bands have a coherence and a power. A slow one's have only their change. */
function bandTable(bands) {
  const isBrief = "coherence" in bands[0];
  const powerOf = (band) => (isBrief ? decibels(band.power_ratio) : band.change_db);
  const low = Math.min(0, ...bands.map(powerOf));
  const high = Math.max(low + LEAST_POWER_SPAN_DB, 0, ...bands.map(powerOf));
  const share = (db) => (db - low) / (high - low);
  const row = (band) =>
    element(
      "tr",
      element("th", bandText(band)),
      ...(isBrief ? coherenceCells(band) : []),
      track(between("i.bar", share(0), share(powerOf(band))), at("i.zero", share(0))),
      element("td.number", `${signed(powerOf(band), 1)} dB`),
    );
  const titles = isBrief ? ["Coherence (○ baseline)", "Over baseline"] : ["Against the reference"];
  const wide = (text) => Object.assign(element("th", text), { colSpan: 2 });
  const columns = ["col.band", ...(isBrief ? ["col", "col.coherence"] : []), "col", "col.power"];
  return element(
    "table",
    element("colgroup", ...columns.map((tag) => element(tag))),
    element("thead", element("tr", element("th.number", "Band"), ...titles.map(wide))),
    element("tbody", ...highestFirst(bands).map(row)),
  );
}

function bandReason(bands) {
  const most = (measure) => bands.reduce((a, b) => (measure(b) > measure(a) ? b : a));
  const coherent = most((band) => band.coherence - band.baseline_coherence);
  const loud = most((band) => band.power_ratio);
  const together = coherent.coherence - coherent.baseline_coherence >= CLEAR_RISE;
  const findings = [
    together && `Coherence rose most at ${bandText(coherent)}.`,
    loud.power_ratio > 1 && `Power rose most at ${bandText(loud)}.`,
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
function modelReasons(event, nearby) {
  const verdict =
    event.kind === "unknown" ? "found it unlike every class it was taught" : "gave it this class";
  const reason = `The model ${verdict}, with a mean probability of ${event.score.toFixed(2)}.`;
  const witness = nearby.find(
    (other) =>
      other.detail.bands?.[0]?.coherence !== undefined &&
      overlaps(other, event.start_sample, event.stop_sample) &&
      other.first_channel <= event.last_channel &&
      other.last_channel >= event.first_channel,
  );
  return witness
    ? [`${reason} The detector's ${kindText(witness.kind)} there:`, witness.detail.bands]
    : [reason];
}

function shiftReason({ quantity, direction, extent }) {
  const what = quantity === "strain" ? "The low-frequency log" : "The level";
  const where =
    extent === "fibre" ? "along the whole fibre" : "here, and not along the rest of the fibre";
  return `${what} ${direction === "fall" ? "fell" : "rose"} and stayed so ${where}.`;
}

function faultReason({ faults = 1, channels }) {
  const where = channels
    ? `on channels ${channels.join(", ")}`
    : "that the neighbouring channels did not share";
  return `${plural(faults, "fault")} ${where}: a step, a spike or fading, and not a sound.`;
}

/** A sentence, and the bands behind it if there are any. */
function reasons(event, nearby) {
  const { bands, changes, slow } = event.detail;
  const isOwn = event.source === "detector";
  if (isOwn && event.kind === "level_shift") return [shiftReason(event.detail), bands];
  if (isOwn && event.kind === "channel_fault") return [faultReason(event.detail), bands];
  if (slow) return ["What all channels share grew slowly, and stayed.", changes];
  if (bands?.length) return [bandReason(bands), bands];
  if (event.source === "model") return modelReasons(event, nearby);
  if (event.source === "gaps") return [gapReason(event)];
  if (event.detail.cause === "missing") return ["These channels sent no values."];
  if (event.detail.cause === "stuck") return ["These channels were stuck at one value."];
  return ["No measurements were stored with this event."];
}

function sizeText(stream, event) {
  const place = event.peak_channel == null ? "" : ` at ${channelText(stream, event.peak_channel)}`;
  const end = event.channels_per_second > 0 ? "last" : "first";
  return [
    severityText(event) && `Peak ${severityText(event)}${place}.`,
    speedText(event) && `Speed ${speedText(event)}, towards the ${end} channel.`,
    stateText(event),
  ]
    .filter(Boolean)
    .join(" ");
}

function acceptControls(stream, event) {
  const { first_channel, last_channel } = event;
  const problem = element("p.problem");
  const control = action("button", "Accept this level", problem, async () => {
    const question = `Take the present level as normal at ${whereText(stream, event)}? This closes the event, and only a further change will raise another.`;
    if (!confirm(question)) return;
    await send("POST", streamPath(stream.id, "/reference"), { first_channel, last_channel });
    control.replaceWith(
      element("p.muted", "Accepted. The event closes once the worker has taken this up."),
    );
    announce("edited");
  });
  return element("div.accept", control, problem);
}

/** The paragraphs and the table that explain an event. A model's event draws on those `nearby`. */
export function evidence(stream, event, nearby) {
  const [reason, bands] = reasons(event, nearby);
  const { merged_into: survivor, successor = survivor } = event.detail;
  const zones = zonesText(stream, event);
  const later =
    successor && (successor.startsWith(`${stream.id}:`) ? successor : `${stream.id}:${successor}`);
  return [
    element(
      "p",
      element("b", kindText(event.kind)),
      ` at ${timeText(stream, event.start_sample, event.start_time)}`,
      zones && `, in zone${event.zones.length > 1 ? "s" : ""} ${zones}`,
    ),
    element("p.muted", extentText(stream, event)),
    element(
      "p",
      sizeText(stream, event),
      " ",
      later && anchor("a", "Open that event", eventLink(later)),
    ),
    element("p", reason),
    bands?.length && bandTable(bands),
    event.open && isSlow(event) && may("operate") && acceptControls(stream, event),
  ];
}
