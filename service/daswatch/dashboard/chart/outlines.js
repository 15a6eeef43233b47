// Outlines on the waterfall: events, labels, and the range being chosen.

import { INK } from "../plots/canvas.js";
import { isMerged, kindText, pathOf, speedText } from "../shared/events.js";
import { clamp } from "../shared/format.js";
import { overlaps } from "../well/event-set.js";
import { isLog } from "./layers.js";

// An outline stands off its event, or it would hide a thin stripe.
const MARGIN = 3;
const TAG_HEIGHT = 14;
const MOST_TAG_LETTERS = 24;
const PIXELS_A_TAG = 36; // with more events than that allows, only those that are wide get a name
const TICK_PIXELS = 16; // of the line on a faulty channel, which would hide the picture if it were whole
const WIDE_PIXELS = 40;
// A briefer event gets no outline on a log, which averages it away, or among hundreds.
const LEAST_PIXELS = 5;
const PATH_REACH = 8; // pixels from a path at which a click still chooses it
const HALO = "#000b";

/** A range's rectangle in pixels. A side that is out of view lies just outside the canvas. */
function boxOf({ view }, range, height, margin = 0) {
  const x = (sample) => Math.min(Math.max(view.x(sample), -20), view.width + 20);
  const y = (channel) => view.shareOf(channel) * height;
  // The picture shows an event across the whole of each column that it touches.
  const step = margin && view.step < view.span / 100 ? view.step : 1;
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

function strokePath(pen, points, colour, { weight }) {
  pen.beginPath();
  for (const { x, y } of points) pen.lineTo(x, y);
  Object.assign(pen, { strokeStyle: HALO, lineWidth: weight + 2.5, lineJoin: "round" });
  pen.stroke();
  Object.assign(pen, { strokeStyle: colour, lineWidth: weight + 0.5 });
  pen.stroke();
}

/** A moving source is its path, faults on many channels are those channels, and all else a box. */
function strokeShape(pen, shape) {
  const { box, colour, path = [], rows = [] } = shape;
  for (const y of rows)
    strokePath(
      pen,
      [
        { x: box.left, y },
        { x: box.right, y },
      ],
      colour,
      { weight: 0.5 },
    );
  if (path.length) strokePath(pen, path, colour, shape);
  // A wave's path is one wavefront, and its box also holds the coda.
  pen.globalAlpha = path.length ? 0.4 : 1;
  if (!rows.length && path.length <= 2) stroke(pen, box, colour, shape);
  pen.globalAlpha = 1;
}

function distanceTo(path, x, y) {
  const toSegment = (b, i) => {
    const a = path[i];
    const [dx, dy] = [b.x - a.x, b.y - a.y];
    const share = clamp(((x - a.x) * dx + (y - a.y) * dy) / (dx * dx + dy * dy || 1), 0, 1);
    return Math.hypot(x - a.x - share * dx, y - a.y - share * dy);
  };
  return Math.min(...path.slice(1).map(toSegment));
}

const collide = (a, b) =>
  a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;

/** Name a box, in the first place that is in view and not `taken`. */
function tag(pen, { name, box: whole, path, colour, isChosen }, frame, taken) {
  const inFrame = path?.filter(({ x, y }) => x > 0 && x < frame.width && y > 0 && y < frame.height);
  const { x, y } = inFrame?.[inFrame.length >> 1] ?? {};
  const box = x === undefined ? whole : { left: x + 6, right: x + 6, top: y, bottom: y };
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

/** The events in view, in pixels. A gap on every channel has its own marks instead. */
function eventShapes(state, height) {
  const { stream, view, outlined, chosen } = state;
  const isMarked = (e) =>
    e.source === "gaps" && e.last_channel - e.first_channel + 1 === stream.channels;
  const least =
    isLog(state.layer) || outlined.truncated ? (LEAST_PIXELS * view.span) / view.width : 0;
  const shows = (e) => !isMarked(e) && !isMerged(e) && e.stop_sample - e.start_sample >= least;
  const others = outlined.all.filter((event) => event.id !== chosen?.id && shows(event));
  const y = (channel) => view.shareOf(channel + 0.5) * height;
  return (chosen ? [chosen, ...others] : others)
    .filter((event) => overlaps(event, view.start, view.stop))
    .map((event) => {
      // These are announced only now and then, and last in between.
      const lasts = event.open && ["dead_channel", "level_shift"].includes(event.kind);
      const range = lasts ? { ...event, stop_sample: view.available.stop } : event;
      const box = boxOf(state, range, height, event.source === "model" ? 2 * MARGIN : MARGIN);
      const rows = event.detail.channels?.map(y) ?? [];
      if (rows.length && event.id !== chosen?.id)
        box.right = Math.min(box.right, Math.max(box.left, 0) + TICK_PIXELS);
      return {
        event,
        box,
        path: pathOf(event).map(([sample, channel]) => ({ x: view.x(sample), y: y(channel) })),
        rows,
      };
    })
    .filter(({ box }) => box.right > 0 && box.bottom > box.top);
}

/** The event whose path passes a point, or else the smallest whose outline holds it. */
export function eventAt(state, x, y, height) {
  const point = { left: x - MARGIN, right: x + MARGIN, top: y - MARGIN, bottom: y + MARGIN };
  const remoteness = ({ box, path, rows }) => {
    const away = Math.min(distanceTo(path, x, y), ...rows.map((row) => Math.abs(row - y)));
    if (away < PATH_REACH) return away;
    const isBox = !rows.length && path.length <= 2;
    return isBox ? PATH_REACH + (box.right - box.left) * (box.bottom - box.top) : Infinity;
  };
  const hits = eventShapes(state, height).filter(
    (shape) => collide(shape.box, point) && remoteness(shape) < Infinity,
  );
  return hits.sort((a, b) => remoteness(a) - remoteness(b))[0]?.event ?? null;
}

export function drawOutlines(pen, state, frame) {
  const { view, labels, chosen } = state;
  const events = eventShapes(state, frame.height);
  const isCrowded = events.length * PIXELS_A_TAG > frame.width;
  const shapes = events.map(({ event, ...shape }) => ({
    ...shape,
    name:
      event.source === "model" ? `model: ${event.kind}` : speedText(event) || kindText(event.kind),
    colour: event.id === chosen?.id ? "#fff" : INK.text,
    isChosen: event.id === chosen?.id,
    isNameless: isCrowded && shape.box.right - shape.box.left < WIDE_PIXELS,
    dashes: event.source === "model" ? [5, 3] : [],
    weight: event.id === chosen?.id ? 2 : 1,
  }));
  for (const label of labels.filter((each) => overlaps(each, view.start, view.stop))) {
    const isThin = view.x(label.stop_sample) - view.x(label.start_sample) < 6 * MARGIN;
    const box = boxOf(state, label, frame.height, isThin ? 3 * MARGIN : 0);
    if (box.bottom <= box.top) continue;
    shapes.push({
      box,
      name: `label: ${label.label}`,
      colour: INK.label,
      dashes: [2, 2],
      weight: 2,
    });
  }
  for (const shape of shapes.toReversed()) strokeShape(pen, shape);
  const taken = [];
  for (const shape of shapes)
    if (shape.isChosen || !shape.isNameless) tag(pen, shape, frame, taken);
}

export function drawSelection(pen, state, height) {
  const box = boxOf(state, state.selection, height);
  pen.fillStyle = `${INK.label}30`;
  pen.fillRect(box.left, box.top, box.right - box.left, box.bottom - box.top);
  stroke(pen, { ...box, left: box.left - 2, right: box.right + 2 }, INK.label, { weight: 2 });
}
