// Times as text, in UTC or in the browser's own zone.

import { clamp, roundStep } from "./format.js";

export const DAY = 86400;
const ROUND_TIMES = [
  1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200,
];

let isLocal = false;

export const useLocalTime = (wanted) => (isLocal = wanted);
export const zoneName = () => (isLocal ? "Local time" : "UTC");
export const now = () => Date.now() / 1000;
export const secondsOf = (iso) => Date.parse(iso) / 1000;
export const isoOf = (seconds) => dateOf(seconds).toISOString();

// A wild counter can put a sample beyond the year 9999.
const dateOf = (seconds) => new Date(Math.round(1000 * clamp(seconds, -6e10, 2.5e11)));

/** The seconds by which the zone on show is ahead of UTC at a time. */
export const offsetAt = (seconds) => (isLocal ? -60 * dateOf(seconds).getTimezoneOffset() : 0);

/** The date and the time of day, from seconds since 1970. */
export function calendar(seconds, digits = 0) {
  const ticks = Math.round(seconds * 10 ** digits);
  const whole = digits ? Math.floor(ticks / 10 ** digits) : Math.floor(seconds + 1e-4);
  const iso = isoOf(whole + offsetAt(whole));
  const fraction = String(ticks - whole * 10 ** digits).padStart(digits, "0");
  return { date: iso.slice(0, 10), time: iso.slice(11, 19) + (digits ? `.${fraction}` : "") };
}

export function dateText(seconds, digits = 0) {
  const { date, time } = calendar(seconds, digits);
  return `${date} ${time}`;
}

export const minuteText = (iso) => dateText(secondsOf(iso)).slice(0, -3);

const TYPED = /^(\d{4}-\d\d-\d\d)(?:[ T]+(\d\d?)(:\d\d(?::\d\d(?:\.\d+)?)?))? *(Z|[+-]\d\d:\d\d)?$/;

/** A date with or without its time, in the zone on show unless it gives its own. Otherwise NaN. */
export function secondsOfTyped(text) {
  const [, date, hour = "0", rest = ":00", zone] = TYPED.exec(text.trim()) ?? [];
  return date ? secondsOf(`${date}T${hour.padStart(2, "0")}${rest}${zone ?? (isLocal ? "" : "Z")}`) : NaN;
}

/** The smallest round number of seconds on a clock that is at least `least`. */
export function roundTime(least) {
  if (least <= 1) return roundStep(least);
  return ROUND_TIMES.find((step) => step >= least) ?? DAY * Math.ceil(roundStep(least / DAY));
}
