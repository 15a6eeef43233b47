// Numbers and times as text.

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const rounded = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

export const count = (value) => whole.format(value);
export const short = (value) => rounded.format(value);
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
export const signed = (value, digits = 0) => {
  const size = Math.abs(value).toFixed(digits);
  return `${Number(size) === 0 ? "" : value < 0 ? "−" : "+"}${size}`;
};

function inUnits(value, units) {
  const [size, unit] = units.findLast(([least]) => value >= least) ?? units[0];
  return `${short(value / size)} ${unit}`;
}

export function duration(seconds) {
  if (seconds === 0) return "0 s";
  if (seconds >= 1 && seconds < 120) return `${short(seconds)} s`;
  return inUnits(seconds, [
    [1e-6, "µs"],
    [1e-3, "ms"],
    [60, "min"],
    [3600, "h"],
    [86400, "d"],
  ]);
}

export const hertz = (value) =>
  inUnits(value, [
    [1, "Hz"],
    [1e3, "kHz"],
    [1e6, "MHz"],
  ]);
export const bytes = (value) =>
  inUnits(value, [
    [1, "B"],
    [1e3, "kB"],
    [1e6, "MB"],
    [1e9, "GB"],
  ]);

/** The date and the time of day in UTC, from seconds since 1970. */
export function utc(seconds, digits = 0) {
  const ticks = Math.round(seconds * 10 ** digits);
  const wholeSeconds = Math.floor(ticks / 10 ** digits);
  // A wild counter can put a sample beyond the year 9999.
  const iso = new Date(1000 * clamp(wholeSeconds, -6e10, 2.5e11)).toISOString();
  const fraction = String(ticks - wholeSeconds * 10 ** digits).padStart(digits, "0");
  return { date: iso.slice(0, 10), time: iso.slice(11, 19) + (digits ? `.${fraction}` : "") };
}

const ROUND_TIMES = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200];

/** The smallest of 1, 2 and 5 times a power of ten that is at least `least`. */
export function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade >= least);
}

/** The same for a clock, in seconds. */
export function roundTime(least) {
  if (least <= 1) return roundStep(least);
  return ROUND_TIMES.find((step) => step >= least) ?? 86400 * Math.ceil(roundStep(least / 86400));
}

/** The multiples of `step` from `low` to `high`. */
export function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  const length = clamp(Math.floor(high / step + 1e-9) - first + 1, 0, 200);
  return Array.from({ length }, (_, i) => (first + i) * step);
}

export const decimalsFor = (step) => clamp(Math.ceil(-Math.log10(step) - 1e-9), 0, 6);
