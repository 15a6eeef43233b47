// Events as text.

import { short, signed } from "./format.js";

export const KINDS = [
  "level_shift",
  "disturbance",
  "stripe",
  "channel_fault",
  "dead_channel",
  "gap",
];

const ENDINGS = {
  ended: "",
  merged: "It ran into another event, which stands for both.",
  accepted: "Its level was accepted as the reference.",
  became_level_shift: "It lasted, and goes on as a level shift.",
  flushed: "The recording ended while it was open.",
  reset: "The detector was reset while it was open.",
};
const BADGES = { became_level_shift: "became a shift", flushed: "cut short", ended: "" };

/** A model's classes are users' text, and are shown as they were given. */
export const kindText = (kind) => (KINDS.includes(kind) ? kind.replace("_", " ") : kind);

export const isMerged = (event) =>
  event.closed_because === "merged" || "merged_into" in event.detail;

/** Whether the level-shift detector raised it, against the reference. */
export const isSlow = ({ source, kind, detail }) =>
  source === "detector" && (kind === "level_shift" || detail.slow === true);

/** A dead channel's level falls without end, so its figure says nothing. */
export const severityText = ({ kind, severity_db: db }) =>
  db == null || kind === "dead_channel" ? "" : `${signed(db, 1)} dB`;

export function speedText({ metres_per_second: metres, channels_per_second: channels }) {
  const [speed, unit] = metres == null ? [channels, "ch/s"] : [metres, "m/s"];
  return speed == null ? "" : `${speed > 0 ? "+" : ""}${short(speed)} ${unit}`;
}

/** A word for an event that is open, or that did not simply end. */
export function stateWord({ open, closed_because: cause }) {
  return open ? "open" : (BADGES[cause] ?? cause ?? "");
}

export function stateText({ open, closed_because: cause }) {
  return open ? "It is still open." : (ENDINGS[cause ?? "ended"] ?? cause);
}

/** Where a moving source has been, as [sample, channel]. It is empty for one that stood still. */
export const pathOf = ({ detail }) => (detail.path?.length > 1 ? detail.path : []);

/** The layer of the chart in which an event shows best. */
export function layerOf(event) {
  if (!isSlow(event)) return "waterfall";
  return event.detail.quantity === "strain" ? "low" : "change";
}

/** The index among `bands` of the one that changed most in a level shift, or null. */
export function bandOf({ detail }, bands) {
  const changes = (detail.changes ?? detail.bands ?? []).filter((band) => "change_db" in band);
  const [most] = changes.toSorted((a, b) => Math.abs(b.change_db) - Math.abs(a.change_db));
  const index = bands.findIndex(([low]) => low === most?.low_hz);
  return index < 0 ? null : index;
}
