// Numbers as text.

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const rounded = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

export const count = (value) => whole.format(Math.round(value) || 0).replace("-", "−");
export function short(value) {
  const isPlain = value === 0 || (Math.abs(value) >= 1e-3 && Math.abs(value) < 1e6);
  return (isPlain ? rounded.format(value || 0) : value.toExponential(1)).replaceAll("-", "−");
}
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
export const signed = (value, digits = 0) => {
  const size = Math.abs(value).toFixed(digits);
  return `${Number(size) === 0 ? "" : value < 0 ? "−" : "+"}${size}`;
};

function inUnits(value, units) {
  const [size, unit] = units.findLast(([least]) => value >= least) ?? units[0];
  return `${short(value / size)} ${unit}`;
}

// Each with its size in seconds, and from how many seconds on it is the larger of two units.
const LONG_UNITS = [
  { unit: "s", size: 1 },
  { unit: "min", size: 60, from: 60 },
  { unit: "h", size: 3600, from: 3600 },
  { unit: "d", size: 86400, from: 2 * 86400 },
];

/** Such as "40 ms", "12.5 s" or "2 min 40 s". */
export function duration(seconds) {
  if (seconds === 0) return "0 s";
  if (seconds < 59.95) return inUnits(seconds, [[1e-6, "µs"], [1e-3, "ms"], [1, "s"]]);
  const reaches = ({ from }, i) => seconds + LONG_UNITS[i - 1]?.size / 2 >= from;
  const place = LONG_UNITS.findLastIndex(reaches);
  const [large, small] = [LONG_UNITS[place], LONG_UNITS[place - 1]];
  const [total, each] = [Math.round(seconds / small.size), large.size / small.size];
  const rest = total % each ? ` ${total % each} ${small.unit}` : "";
  return `${count(Math.floor(total / each))} ${large.unit}${rest}`;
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

/** The smallest of 1, 2 and 5 times a power of ten that is at least `least`. */
export function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade >= least);
}

/** The multiples of `step` from `low` to `high`. */
export function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  const length = clamp(Math.floor(high / step + 1e-9) - first + 1, 0, 200);
  return Array.from({ length }, (_, i) => (first + i) * step);
}

export const decimalsFor = (step) => clamp(Math.ceil(-Math.log10(step) - 1e-9), 0, 6);
