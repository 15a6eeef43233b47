// Pointer, wheel and keys on the chart.

import { byId } from "./dom.js";
import { clamp } from "./format.js";
import { askForLabel, labelMiddle } from "./label-form.js";
import { eventAt } from "./outlines.js";
import { change, state } from "./state.js";
import { ZOOM, togglePause } from "./toolbar.js";

const DRAG_PIXELS = 4;
const LEVEL_PIXELS = 14; // a drag that keeps this level takes every channel
const WHEEL_PIXELS = 240; // for each doubling

const plot = byId("plot");

/** A pointer's place from the top left corner of the waterfall. */
export function pointOf(event) {
  const { left, top } = plot.getBoundingClientRect();
  return { x: event.clientX - left, y: event.clientY - top };
}

export function channelAt(y) {
  const { channels } = state.stream;
  return clamp(Math.floor((y / plot.clientHeight) * channels), 0, channels - 1);
}

function rangeBetween(from, to) {
  const { view, stream } = state;
  const sample = (x) =>
    Math.round(clamp(view.sampleAt(clamp(x, 0, view.width)), 0, view.available.stop));
  const isLevel = Math.abs(from.y - to.y) < LEVEL_PIXELS;
  return {
    start_sample: sample(Math.min(from.x, to.x)),
    stop_sample: sample(Math.max(from.x, to.x)),
    first_channel: isLevel ? 0 : channelAt(Math.min(from.y, to.y)),
    last_channel: isLevel ? stream.channels - 1 : channelAt(Math.max(from.y, to.y)),
  };
}

function panning(from) {
  const { view } = state;
  const start = view.start;
  return { move: (to) => view.moveTo(start - ((to.x - from.x) * view.span) / view.width) };
}

/** The view stands still from the press on, so that what is under the pointer stays there. */
function selecting(from) {
  const { view } = state;
  const wasFollowing = view.following;
  view.pause();
  const cancel = () => wasFollowing && view.follow();
  return {
    move: (to) => change("selection", rangeBetween(from, to)),
    drop: () => state.selection && askForLabel(state.selection),
    click() {
      const event = byId("outlines").checked
        ? eventAt(state, from.x, from.y, plot.clientHeight)
        : null;
      change("selection", null);
      change("chosen", event);
      if (!event) cancel();
    },
    cancel() {
      change("selection", null);
      cancel();
    },
  };
}

function press(down) {
  if (down.button !== 0 || !down.isPrimary || !state.view.stored) return;
  const [surface, from] = [down.currentTarget, pointOf(down)];
  const gesture = surface === plot && !down.shiftKey ? selecting(from) : panning(from);
  let dragged = false;
  surface.setPointerCapture(down.pointerId);
  surface.onpointermove = (event) => {
    const to = pointOf(event);
    dragged ||= Math.abs(to.x - from.x) >= DRAG_PIXELS;
    if (dragged) gesture.move(to);
  };
  surface.onpointerup = surface.onpointercancel = ({ type }) => {
    surface.onpointermove = surface.onpointerup = surface.onpointercancel = null;
    gesture[type === "pointercancel" ? "cancel" : dragged ? "drop" : "click"]?.();
  };
}

function wheel(event) {
  const { view } = state;
  const unit = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 40;
  const [across, down] = [event.deltaX * unit, event.deltaY * unit];
  event.preventDefault();
  if (event.shiftKey || Math.abs(across) > Math.abs(down)) {
    view.moveTo(view.start + ((across || down) * view.span) / view.width);
  } else {
    view.zoom(2 ** (down / WHEEL_PIXELS), pointOf(event).x / view.width);
  }
}

const KEYS = {
  " ": togglePause,
  "+": (view) => view.zoom(1 / ZOOM),
  "=": (view) => view.zoom(1 / ZOOM),
  "-": (view) => view.zoom(ZOOM),
  0: (view) => view.fit(),
  arrowleft: (view) => view.moveTo(view.start - view.span / 4),
  arrowright: (view) => view.moveTo(view.start + view.span / 4),
  home: (view) => view.moveTo(0),
  end: (view) => view.follow(),
  l: labelMiddle,
  escape: () => change(state.selection ? "selection" : "chosen", null),
};

plot.onkeydown = (event) => {
  const action = KEYS[event.key.toLowerCase()];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action(state.view);
};

for (const surface of [plot, byId("lanes"), byId("time-axis")]) {
  surface.onpointerdown = press;
  surface.addEventListener("wheel", wheel, { passive: false });
}
