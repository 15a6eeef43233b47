// The axes of time, depth and zones.

import { INK, prepare } from "./canvas.js";
import { byId, element, isOutdated, named, percent, setText, styled } from "./dom.js";
import { depthAt, hasClock, isUnnamed, secondsAt } from "./fibre.js";
import { clamp, decimalsFor, multiples, roundStep, roundTime, utc } from "./format.js";

const TIME_TICK_PIXELS = 84;
const LETTER_PIXELS = 6.5;
const DEPTH_TICK_PIXELS = 36;
const ZONE_NAME_PIXELS = 13;

/** `ticks` are [share of the way down, text]. */
export function showTicks(axis, ticks) {
  axis.replaceChildren(
    ...ticks.map(([share, text]) => styled(element("span", text), { top: percent(share) })),
  );
}

/** Round times in view, as {x, text}. Each stretch of the clock has its own, as it may jump. */
export function timeTicks({ stream, view }) {
  const rate = stream.sample_rate;
  const least = (view.span / view.width / rate) * TIME_TICK_PIXELS;
  const step = hasClock(stream) ? roundTime(least) : roundStep(least);
  const digits = decimalsFor(step);
  const text = (seconds) =>
    hasClock(stream)
      ? utc(seconds, digits)[step < 86400 ? "time" : "date"]
      : seconds.toFixed(digits);
  const anchors = stream.clock
    .map(([sample]) => sample)
    .filter((s) => s > view.start && s < view.stop);
  const ticks = [];
  [view.start, ...anchors].forEach((start, i) => {
    const from = secondsAt(stream, start);
    for (const seconds of multiples(
      from,
      from + ((anchors[i] ?? view.stop) - start) / rate,
      step,
    )) {
      const x = view.x(start + (seconds - from) * rate);
      const collides = x - ticks.at(-1)?.x < LETTER_PIXELS * text(seconds).length;
      if (!collides) ticks.push({ x, text: text(seconds) });
    }
  });
  return ticks;
}

export function drawTimeAxis({ stream, view }, ticks) {
  const { pen, width } = prepare(byId("time-axis"));
  for (const { x, text } of ticks) {
    const size = pen.measureText(text).width;
    pen.fillStyle = INK.muted;
    pen.fillRect(Math.min(Math.round(x), width - 1), 0, 1, 4);
    pen.fillStyle = INK.text;
    // A text may slide a little to stay whole, but not into its neighbour.
    const left = clamp(x - size / 2, 0, width - size);
    if (Math.abs(left + size / 2 - x) < 16) pen.fillText(text, left, 13);
  }
  const date = utc(secondsAt(stream, view.stop)).date;
  setText(byId("time-title"), hasClock(stream) ? `UTC, ${date}` : "Time (s)");
}

function depthTicks(stream, most) {
  const { channels, geometry } = stream;
  const share = (channel) => (channel + 0.5) / channels;
  const [top, bottom] = [depthAt(stream, 0), depthAt(stream, channels - 1)];
  if (geometry?.spacing && channels > 1) {
    const step = roundStep(Math.abs(bottom - top) / most);
    return multiples(Math.min(top, bottom), Math.max(top, bottom), step).map((depth) => [
      share((depth - top) / geometry.spacing),
      depth.toFixed(decimalsFor(step)),
    ]);
  }
  // Depths of their own may be uneven or turn back, so here it is the channels that are round.
  const digits = geometry ? decimalsFor(Math.abs(bottom - top) / most / 2 || 1) : 0;
  return multiples(0, channels - 1, roundStep(Math.max(channels / most, 1))).map((channel) => [
    share(channel),
    (depthAt(stream, channel) ?? channel).toFixed(digits),
  ]);
}

function zoneBrackets({ zones, channels }, height) {
  let free = -Infinity; // the first pixel at which a name would clear the last one
  return zones
    .toSorted((a, b) => a.first_channel - b.first_channel)
    .map((zone) => {
      const top = zone.first_channel / channels;
      const size = (zone.last_channel + 1) / channels - top;
      const middle = (top + size / 2) * height;
      const fits = middle >= free;
      if (fits) free = middle + ZONE_NAME_PIXELS;
      const bracket = Object.assign(element("div", fits && named("span", zone.name)), {
        title: zone.name,
      });
      return styled(bracket, { top: percent(top), height: percent(size) });
    });
}

export function showFibreAxes({ stream }) {
  const height = byId("plot").clientHeight;
  if (!isOutdated(byId("depth-axis"), [stream.channels, stream.geometry, stream.zones, height]))
    return;
  setText(byId("depth-title"), stream.geometry ? "Depth (m)" : "Channel");
  setText(byId("zones-title"), stream.zones.every(isUnnamed) ? "Zones, by channel" : "Zones");
  showTicks(byId("depth-ticks"), depthTicks(stream, Math.max(height / DEPTH_TICK_PIXELS, 2)));
  byId("zones").replaceChildren(...zoneBrackets(stream, height));
}
