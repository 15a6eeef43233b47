// Pointer, wheel and keys on the chart.

import { byId } from "../shared/dom.js";
import { clamp } from "../shared/format.js";
import { askForLabel, labelMiddle } from "../models/label-form.js";
import { isLog } from "./layers.js";
import { eventAt } from "./outlines.js";
import { change, may, state } from "../shared/state.js";
import { ZOOM, togglePause } from "../well/toolbar.js";

const DRAG_PIXELS = 4;
const LEVEL_PIXELS = 14; // a drag that keeps this level takes every channel
const PROBE_STEPS = 50; // of the view, that a key moves the cross-hairs by
const WHEEL_PIXELS = 240; // for each doubling

const [plot, depthAxis] = [byId("plot"), byId("depth-axis")];

/** A pointer's place from the top left corner of the waterfall. */
export function pointOf(event) {
  const { left, top } = plot.getBoundingClientRect();
  return { x: event.clientX - left, y: event.clientY - top };
}

export function channelAt(y) {
  return state.view.channelAt(y / plot.clientHeight);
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

/** Chart the levels at a point, and choose the event there. True if there is one. */
function pick({ x, y }) {
  const event = byId("outlines").checked ? eventAt(state, x, y, plot.clientHeight) : null;
  change("selection", null);
  change("probe", { sample: Math.round(state.view.sampleAt(x)), channel: channelAt(y) });
  change("chosen", event);
  return event !== null;
}

function panning(from, surface) {
  const { view } = state;
  const [start, top, count] = [view.start, view.top, view.bottom - view.top];
  return {
    move(to) {
      if (surface !== depthAxis) view.moveTo(start - ((to.x - from.x) * view.span) / view.width);
      if (surface === depthAxis || surface === plot)
        view.showChannels(top - ((to.y - from.y) * count) / plot.clientHeight, count);
    },
    click: () => surface === plot && pick(from) && view.pause(),
  };
}

/** The view stands still from the press on, so that what is under the pointer stays there. */
function selecting(from) {
  const { view } = state;
  const wasFollowing = view.following;
  view.pause();
  const resume = () => wasFollowing && view.follow();
  return {
    move: (to) => change("selection", rangeBetween(from, to)),
    drop: () => state.selection && askForLabel(state.selection),
    click: () => pick(from) || resume(),
    cancel() {
      change("selection", null);
      resume();
    },
  };
}

function press(down) {
  if (down.button !== 0 || !down.isPrimary || !state.view.stored) return;
  const [surface, from] = [down.currentTarget, pointOf(down)];
  const labels =
    may("admin") && !isLog(state.layer) && !down.shiftKey && down.pointerType !== "touch";
  const gesture = surface === plot && labels ? selecting(from) : panning(from, surface);
  let dragged = false;
  surface.setPointerCapture(down.pointerId);
  surface.onpointermove = (event) => {
    const to = pointOf(event);
    dragged ||= Math.hypot(to.x - from.x, to.y - from.y) >= DRAG_PIXELS;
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
  if (event.altKey || event.currentTarget === depthAxis) {
    view.zoomDepth(2 ** (down / WHEEL_PIXELS), pointOf(event).y / plot.clientHeight);
  } else if (event.shiftKey || Math.abs(across) > Math.abs(down)) {
    view.moveTo(view.start + ((across || down) * view.span) / view.width);
  } else {
    view.zoom(2 ** (down / WHEEL_PIXELS), pointOf(event).x / view.width);
  }
}

function scrollDepth(view, direction) {
  const count = view.bottom - view.top;
  view.showChannels(view.top + direction * Math.ceil(count / 4), count);
}

/** Move the cross-hairs by some steps, from the middle of the view if they are not set. */
function moveProbe(view, across = 0, down = 0) {
  const { sample, channel } = state.probe ?? {
    sample: view.start + view.span / 2,
    channel: view.channelAt(0.5),
  };
  const channels = Math.ceil((view.bottom - view.top) / PROBE_STEPS / 2);
  change("probe", {
    sample: Math.round(clamp(sample + (across * view.span) / PROBE_STEPS, view.start, view.stop)),
    channel: clamp(channel + down * channels, view.top, view.bottom - 1),
  });
}

const SHIFTED_KEYS = {
  arrowleft: (view) => moveProbe(view, -1, 0),
  arrowright: (view) => moveProbe(view, 1, 0),
  arrowup: (view) => moveProbe(view, 0, -1),
  arrowdown: (view) => moveProbe(view, 0, 1),
};

const KEYS = {
  "]": (view) => view.zoomDepth(1 / ZOOM),
  "[": (view) => view.zoomDepth(ZOOM),
  arrowup: (view) => scrollDepth(view, -1),
  arrowdown: (view) => scrollDepth(view, 1),
  p: moveProbe,
  " ": togglePause,
  "+": (view) => view.zoom(1 / ZOOM),
  "=": (view) => view.zoom(1 / ZOOM),
  "-": (view) => view.zoom(ZOOM),
  0: (view) => view.fit(),
  arrowleft: (view) => view.moveTo(view.start - view.span / 4),
  arrowright: (view) => view.moveTo(view.start + view.span / 4),
  home: (view) => view.moveTo(0),
  end: (view) => view.follow(),
  l: () => may("admin") && labelMiddle(),
  escape: () => change(["selection", "chosen"].find((name) => state[name]) ?? "probe", null),
};

plot.onkeydown = (event) => {
  const key = event.key.toLowerCase();
  const action = (event.shiftKey && SHIFTED_KEYS[key]) || KEYS[key];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action(state.view);
};

for (const surface of [plot, depthAxis, byId("lanes"), byId("time-axis")]) {
  surface.onpointerdown = press;
  surface.addEventListener("wheel", wheel, { passive: false });
}
