// The axes of time, depth and zones.

import { INK, prepare } from "../plots/canvas.js";
import { byId, element, isOutdated, named, percent, setText, styled } from "../shared/dom.js";
import {
  depthTicks,
  depthTitle,
  hasClock,
  isUnnamed,
  secondsAt,
  timeTicks,
} from "../shared/fibre.js";
import { clamp } from "../shared/format.js";
import { calendar, zoneName } from "../shared/time.js";

const TIME_TICK_PIXELS = 80;
const DEPTH_TICK_PIXELS = 36;
const ZONE_NAME_PIXELS = 13;

/** `ticks` are [share of the way down, text]. */
export function showTicks(axis, ticks) {
  axis.replaceChildren(
    ...ticks.map(([share, text]) => styled(element("span", text), { top: percent(share) })),
  );
}

/** Round times in view, as {x, text}. */
export function ticksAcross({ stream, view }) {
  const least = (view.span / view.width) * TIME_TICK_PIXELS;
  return timeTicks(stream, view.start, view.stop, least).map(({ sample, text }) => ({
    x: view.x(sample),
    text,
  }));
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
  const { date } = calendar(secondsAt(stream, view.stop));
  setText(byId("time-title"), hasClock(stream) ? `${zoneName()}, ${date}` : "Time (s)");
}

function zoneBrackets({ stream, view }, height) {
  let free = -Infinity; // the first pixel at which a name would clear the last one
  return stream.zones
    .filter((zone) => zone.last_channel >= view.top && zone.first_channel < view.bottom)
    .sort((a, b) => a.first_channel - b.first_channel)
    .map((zone) => {
      const top = Math.max(view.shareOf(zone.first_channel), 0);
      const size = Math.min(view.shareOf(zone.last_channel + 1), 1) - top;
      const middle = (top + size / 2) * height;
      const fits = middle >= free;
      if (fits) free = middle + ZONE_NAME_PIXELS;
      const bracket = Object.assign(element("div", fits && named("span", zone.name)), {
        title: zone.name,
      });
      return styled(bracket, { top: percent(top), height: percent(size) });
    });
}

export function showFibreAxes(state) {
  const { stream, view } = state;
  const height = byId("plot").clientHeight;
  if (
    !isOutdated(byId("depth-axis"), [view.top, view.bottom, stream.geometry, stream.zones, height])
  )
    return;
  setText(byId("depth-title"), depthTitle(stream));
  setText(byId("zones-title"), stream.zones.every(isUnnamed) ? "Zones (ch)" : "Zones");
  const ticks = depthTicks(
    stream,
    view.top,
    view.bottom - 1,
    Math.max(height / DEPTH_TICK_PIXELS, 2),
  );
  showTicks(
    byId("depth-ticks"),
    ticks.map(({ channel, text }) => [view.shareOf(channel + 0.5), text]),
  );
  byId("zones").replaceChildren(...zoneBrackets(state, height));
}
