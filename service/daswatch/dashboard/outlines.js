// Outlines on the waterfall: events, labels, and the range being chosen.

import { INK } from "./canvas.js";
import { overlaps } from "./event-set.js";

// An outline stands off its event, or it would hide a thin stripe.
const MARGIN = 3;
const TAG_HEIGHT = 14;
const MOST_TAG_LETTERS = 24;
const HALO = "#000b";

/** A range's rectangle in pixels. A side that is out of view lies just outside the canvas. */
function boxOf({ stream, view }, range, height, margin = 0) {
  const x = (sample) => Math.min(Math.max(view.x(sample), -20), view.width + 20);
  const y = (channel) => (channel / stream.channels) * height;
  // The picture shows an event across the whole of each column that it touches.
  const step = margin ? view.step : 1;
  return {
    left: Math.floor(x(Math.floor(range.start_sample / step) * step)) - margin,
    right: Math.ceil(x(Math.ceil(range.stop_sample / step) * step)) + margin,
    top: Math.max(Math.floor(y(range.first_channel)) - margin, 0),
    bottom: Math.min(Math.ceil(y(range.last_channel + 1)) + margin, height),
  };
}

function stroke(pen, box, colour, { dashes = [], weight = 1 } = {}) {
  const inset = weight / 2;
  const rectangle = [
    box.left + inset,
    box.top + inset,
    box.right - box.left - weight,
    box.bottom - box.top - weight,
  ];
  Object.assign(pen, { strokeStyle: HALO, lineWidth: weight + 2 });
  pen.strokeRect(...rectangle);
  Object.assign(pen, { strokeStyle: colour, lineWidth: weight });
  pen.setLineDash(dashes);
  pen.strokeRect(...rectangle);
  pen.setLineDash([]);
}

const collide = (a, b) =>
  a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;

/** Name a box, in the first place that is in view and not `taken`. */
function tag(pen, { name, box, colour, isChosen }, frame, taken) {
  const text = name.length > MOST_TAG_LETTERS ? `${name.slice(0, MOST_TAG_LETTERS - 1)}…` : name;
  const size = Math.ceil(pen.measureText(text).width) + 8;
  const inside = Math.min(Math.max(box.left, 0), frame.width - size);
  const isRoomy = box.right - inside > size && box.bottom - box.top > 4 * TAG_HEIGHT;
  const places = [
    [inside, box.top - TAG_HEIGHT],
    isRoomy && [inside + 1, box.top + 1],
    [box.right, box.top],
    [box.left - size, box.top],
    [inside, box.bottom],
    [box.right, box.top + TAG_HEIGHT],
  ]
    .filter(Boolean)
    .map(([left, top]) => ({ left, top, right: left + size, bottom: top + TAG_HEIGHT }));
  const inView = (p) =>
    p.left >= 0 && p.top >= 0 && p.right <= frame.width && p.bottom <= frame.height;
  const place = places.find((p) => inView(p) && !taken.some((other) => collide(p, other)));
  if (!place) return;
  taken.push(place);
  pen.fillStyle = isChosen ? colour : `${INK.page}d8`;
  pen.fillRect(place.left, place.top, size, TAG_HEIGHT);
  pen.fillStyle = isChosen ? INK.page : colour;
  pen.fillText(text, place.left + 4, place.top + TAG_HEIGHT / 2 + 0.5);
}

/** The events in view with their boxes. A gap on every channel has its own marks instead. */
function eventBoxes(state, height) {
  const { stream, view, outlined, chosen } = state;
  const isMarked = (e) =>
    e.source === "gaps" && e.last_channel - e.first_channel + 1 === stream.channels;
  const others = outlined.all.filter((event) => event.id !== chosen?.id && !isMarked(event));
  return (chosen ? [chosen, ...others] : others)
    .filter((event) => overlaps(event, view.start, view.stop))
    .map((event) => {
      // A dead channel is announced only now and then, and stays dead in between.
      const lasts = event.open && event.kind === "dead_channel";
      const range = lasts ? { ...event, stop_sample: view.available.stop } : event;
      const margin = event.source === "model" ? 2 * MARGIN : MARGIN;
      return { event, box: boxOf(state, range, height, margin) };
    })
    .filter(({ box }) => box.right > 0);
}

/** The smallest event whose outline holds a point. */
export function eventAt(state, x, y, height) {
  const area = ({ box }) => (box.right - box.left) * (box.bottom - box.top);
  const point = { left: x - MARGIN, right: x + MARGIN, top: y - MARGIN, bottom: y + MARGIN };
  const hits = eventBoxes(state, height).filter(({ box }) => collide(box, point));
  return hits.sort((a, b) => area(a) - area(b))[0]?.event ?? null;
}

export function drawOutlines(pen, state, frame) {
  const { view, labels, chosen } = state;
  const shapes = eventBoxes(state, frame.height).map(({ event, box }) => ({
    box,
    name: event.source === "model" ? `model: ${event.kind}` : event.kind,
    colour: event.id === chosen?.id ? "#fff" : INK.text,
    isChosen: event.id === chosen?.id,
    dashes: event.source === "model" ? [5, 3] : [],
    weight: event.id === chosen?.id ? 2 : 1,
  }));
  for (const label of labels.filter((each) => overlaps(each, view.start, view.stop))) {
    const isThin = view.x(label.stop_sample) - view.x(label.start_sample) < 6 * MARGIN;
    const box = boxOf(state, label, frame.height, isThin ? 3 * MARGIN : 0);
    shapes.push({
      box,
      name: `label: ${label.label}`,
      colour: INK.label,
      dashes: [2, 2],
      weight: 2,
    });
  }
  for (const shape of shapes.toReversed()) stroke(pen, shape.box, shape.colour, shape);
  const taken = [];
  for (const shape of shapes) tag(pen, shape, frame, taken);
}

export function drawSelection(pen, state, height) {
  const box = boxOf(state, state.selection, height);
  pen.fillStyle = `${INK.label}30`;
  pen.fillRect(box.left, box.top, box.right - box.left, box.bottom - box.top);
  stroke(pen, { ...box, left: box.left - 2, right: box.right + 2 }, INK.label, { weight: 2 });
}
