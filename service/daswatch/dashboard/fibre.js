// A stream's own units: samples as times, and channels as depths and zones.

import { count, duration, plural, utc } from "./format.js";

export const hasClock = (stream) => stream.clock.length > 0;

/** A sample's time in seconds: since 1970 by the stream's clock, or else since sample 0. */
export function secondsAt(stream, sample) {
  const [at, ns] = stream.clock.findLast(([from]) => from <= sample) ?? stream.clock[0] ?? [0, 0];
  return ns / 1e9 + (sample - at) / stream.sample_rate;
}

/** A sample's time as text. An event or a label keeps its own `iso`, which outlasts the clock. */
export function timeText(stream, sample, iso = null, digits = 3) {
  if (iso) return iso.slice(11, digits ? 20 + digits : 19);
  const seconds = secondsAt(stream, sample);
  return hasClock(stream) ? utc(seconds, digits).time : `${seconds.toFixed(Math.max(digits, 1))} s`;
}

export function lengthText(stream, range) {
  return duration((range.stop_sample - range.start_sample) / stream.sample_rate);
}

export function depthAt({ geometry }, channel) {
  if (!geometry) return null;
  return geometry.depths?.[channel] ?? geometry.first_depth + channel * geometry.spacing;
}

const fromTo = (first, last) => (first === last ? first : `${first}–${last}`);

/** The depths of a range's channels in metres, or else their numbers. */
export function placeText(stream, { first_channel, last_channel }) {
  const ends = [first_channel, last_channel];
  return fromTo(...ends.map((channel) => count(depthAt(stream, channel) ?? channel)));
}

/** An automatic zone is called after its channels. */
export const isUnnamed = (zone) => zone.name === `${zone.first_channel}-${zone.last_channel}`;

/** A range's length and place, in words. */
export function extentText(stream, range) {
  const { first_channel: first, last_channel: last } = range;
  const samples = plural(range.stop_sample - range.start_sample, "sample");
  const channels = `channel${first === last ? "" : "s"} ${fromTo(count(first), count(last))}`;
  const place = stream.geometry ? `${placeText(stream, range)} m (${channels})` : channels;
  return `${lengthText(stream, range)} (${samples}), ${place}`;
}
