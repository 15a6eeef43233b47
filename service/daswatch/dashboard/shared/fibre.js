// A stream's own units: samples as times, and channels as depths and zones.

import { clamp, count, decimalsFor, duration, multiples, plural, roundStep, short } from "./format.js";
import { DAY, calendar, dateText, offsetAt, roundTime, secondsOf } from "./time.js";

const SHORT_TICK = 4; // characters

export const hasClock = (stream) => stream.clock.length > 0;

/** A sample's time in seconds: since 1970 by the stream's clock, or else since sample 0. */
export function secondsAt(stream, sample) {
  const [at, ns] = stream.clock.findLast(([from]) => from <= sample) ?? stream.clock[0] ?? [0, 0];
  return ns / 1e9 + (sample - at) / stream.sample_rate;
}

/** The sample at a time. A time that the clock has jumped over gives the sample after the jump. */
export function sampleAt(stream, seconds) {
  const i = Math.max(stream.clock.findLastIndex(([, ns]) => ns / 1e9 <= seconds), 0);
  const [at, ns] = stream.clock[i] ?? [0, 0];
  const next = stream.clock[i + 1]?.[0] ?? Infinity;
  return Math.min(at + (seconds - ns / 1e9) * stream.sample_rate, next);
}

/** A sample's date and time. An event or a label keeps its own `iso`, which outlasts the clock. */
export function timeText(stream, sample, iso = null, digits = 3) {
  const seconds = iso ? secondsOf(iso) : secondsAt(stream, sample);
  if (iso || hasClock(stream)) return dateText(seconds, digits);
  return `${seconds.toFixed(Math.max(digits, 1))} s`;
}

/** Round times between two samples, as {sample, text}. A time of day needs `room` samples. */
export function timeTicks(stream, start, stop, room) {
  const [rate, isClock] = [stream.sample_rate, hasClock(stream)];
  const isShort = !isClock && (stop / rate).toFixed(decimalsFor(room / rate / 2)).length <= SHORT_TICK;
  const least = isShort ? 0.6 * room : room;
  const step = (isClock ? roundTime : roundStep)(least / rate);
  const digits = decimalsFor(step);
  const text = (seconds) => {
    if (!isClock) return seconds.toFixed(digits);
    const { date, time } = calendar(seconds, digits);
    if (step < 60) return digits > 2 ? time.slice(3) : time;
    return step >= DAY || time === "00:00:00" ? date : time.slice(0, 5);
  };
  // Each stretch of the clock has its own ticks, as the clock may jump.
  const anchors = stream.clock.map(([sample]) => sample).filter((s) => s > start && s < stop);
  const ticks = [];
  [start, ...anchors].forEach((first, i) => {
    const from = secondsAt(stream, first);
    const offset = isClock ? offsetAt(from) : 0;
    const to = from + ((anchors[i] ?? stop) - first) / rate;
    for (const shown of multiples(from + offset, to + offset, step)) {
      const sample = first + (shown - offset - from) * rate;
      const collides = sample - ticks.at(-1)?.sample < 0.8 * least;
      if (!collides) ticks.push({ sample, text: text(shown - offset) });
    }
  });
  return ticks;
}

export function lengthText(stream, range) {
  return duration((range.stop_sample - range.start_sample) / stream.sample_rate);
}

export function depthAt({ geometry }, channel) {
  if (!geometry) return null;
  return geometry.depths?.[channel] ?? geometry.first_depth + channel * geometry.spacing;
}

export const depthTitle = (stream) => (stream.geometry ? "Depth (m)" : "Channel");

/** At most about `most` round depths from one channel to another, as {channel, text}. */
export function depthTicks(stream, first, last, most) {
  const { geometry } = stream;
  const [top, bottom] = [depthAt(stream, first), depthAt(stream, last)];
  if (geometry?.spacing && last > first) {
    const step = roundStep(Math.abs(bottom - top) / most);
    return multiples(Math.min(top, bottom), Math.max(top, bottom), step).map((depth) => ({
      channel: first + (depth - top) / geometry.spacing,
      text: depth.toFixed(decimalsFor(step)).replace("-", "−"),
    }));
  }
  // Depths of their own may be uneven or turn back, so here it is the channels that are round.
  const digits = geometry ? decimalsFor(Math.abs(bottom - top) / most / 2 || 1) : 0;
  return multiples(first, last, roundStep(Math.max((last - first + 1) / most, 1))).map((channel) => ({
    channel,
    text: (depthAt(stream, channel) ?? channel).toFixed(digits).replace("-", "−"),
  }));
}

export const nearestChannel = (stream, place) => clamp(Math.round(place), 0, stream.channels - 1);

export function channelText(stream, channel) {
  const depth = stream.geometry ? `${count(depthAt(stream, channel))} m, ` : "";
  return `${depth}channel ${channel}`;
}

/** Two numbers as a range. A dash between them would read as a sign if either is negative. */
export function rangeText(first, last) {
  if (count(first) === count(last)) return count(first);
  return `${count(first)}${Math.min(first, last) < 0 ? " to " : "–"}${count(last)}`;
}

/** The depths of a range's channels in metres, or else their numbers. */
export function placeText(stream, { first_channel, last_channel }) {
  return rangeText(...[first_channel, last_channel].map((c) => depthAt(stream, c) ?? c));
}

/** An automatic zone is called after its channels. */
export const isUnnamed = (zone) => zone.name === `${zone.first_channel}-${zone.last_channel}`;

/** The named zones that an event touches. */
export function zonesText(stream, { zones }) {
  if (stream.zones.every(isUnnamed)) return "";
  return zones.length > 2 ? `${zones[0]} to ${zones.at(-1)}` : zones.join(", ");
}

export function whereText(stream, range) {
  const { first_channel: first, last_channel: last } = range;
  const channels = `channel${first === last ? "" : "s"} ${rangeText(first, last)}`;
  return stream.geometry ? `${placeText(stream, range)} m (${channels})` : channels;
}

/** A range's length and place, in words. */
export function extentText(stream, range) {
  const samples = plural(range.stop_sample - range.start_sample, "sample");
  return `${lengthText(stream, range)} (${samples}), ${whereText(stream, range)}`;
}

/** The stream's bands as [low, high] in Hz. It is empty until the logs have begun. */
export const bandsOf = ({ logs, bands }) => (logs && Array.isArray(bands?.[0]) ? bands : []);

export const bandText = ([low, high]) =>
  low < 1000 ? `${short(low)}–${short(high)} Hz` : `${short(low / 1000)}–${short(high / 1000)} kHz`;
