// Drawing and naming zones: in metres, or in channels where a depth does not name one place.

import { INK } from "../plots/canvas.js";
import { LineChart, axis, decibelRange, depthAxis, line } from "../plots/lines.js";
import { dataPath, get, send, streamPath } from "../shared/api.js";
import { button, byId, element, isOutdated, setText } from "../shared/dom.js";
import { depthAt, depthTitle, isUnnamed, nearestChannel } from "../shared/fibre.js";
import { isShowing, may, on, state } from "../shared/state.js";
import { onSave } from "./settings.js";

const PROFILE_SECONDS = 60;

const rows = byId("zone-rows");
const chart = new LineChart(byId("zone-chart"));

/** A fibre that turns back passes each depth twice. */
function isInMetres({ geometry }) {
  const steps = geometry?.depths?.slice(1).map((depth, i) => Math.sign(depth - geometry.depths[i]));
  return steps ? steps.every((step) => step && step === steps[0]) : Boolean(geometry?.spacing);
}

function placeOf(stream, channel) {
  return isInMetres(stream) ? Number(depthAt(stream, channel).toFixed(4)) : channel;
}

function drafts() {
  return [...rows.rows].map((row) => {
    const [name, from, to] = row.querySelectorAll("input");
    return {
      name: name.value.trim(),
      ends: [from.valueAsNumber, to.valueAsNumber].sort((a, b) => a - b),
    };
  });
}

function changed() {
  setText(
    byId("zones-note"),
    rows.rows.length
      ? "Events name the zones that they touch, rules can pick zones, and a model judges each by itself. Saving makes the detector learn its baseline afresh."
      : `The fibre is cut into ${state.stream.zones.every(isUnnamed) ? state.stream.zones.length : "some"} equal zones until you name your own.`,
  );
  chart.redraw();
}

function addRow(name, first, last) {
  const { stream } = state;
  const input = (ariaLabel, more) =>
    Object.assign(element("input"), { ariaLabel, required: true, ...more });
  const end = (label, channel) =>
    input(label, {
      type: "number",
      step: isInMetres(stream) ? "any" : 1,
      value: placeOf(stream, channel),
    });
  const cross = button("button.quiet", "×", () => {
    row.remove();
    byId("zone-add").focus();
    changed();
  });
  Object.assign(cross, { ariaLabel: "Remove this zone" }).dataset.needs = "admin";
  const cells = [
    input("Name", { value: name, maxLength: 128 }),
    end("From", first),
    end("To", last),
    cross,
  ];
  const row = rows.appendChild(element("tr", ...cells.map((cell) => element("td", cell))));
  return cells[0];
}

function draftZone(first, last) {
  addRow("", first, last).focus();
  changed();
}

function drawZones(plot) {
  const { ctx: pen, bbox } = plot;
  const { stream } = state;
  const inMetres = isInMetres(stream);
  const places = Array.from({ length: stream.channels }, (_, c) =>
    inMetres ? depthAt(stream, c) : c,
  );
  pen.save();
  drafts().forEach(({ name, ends: [low, high] }, i) => {
    const inside = (place) => place >= low - 1e-4 && place <= high + 1e-4;
    if (!places.some(inside)) return;
    const [left, right] = [places.findIndex(inside) - 0.5, places.findLastIndex(inside) + 0.5].map(
      (c) => plot.valToPos(c, "x", true),
    );
    pen.fillStyle = `${INK.accent}${i % 2 ? "18" : "30"}`;
    pen.fillRect(left, bbox.top, right - left - 1, bbox.height);
    Object.assign(pen, { fillStyle: INK.text, textAlign: "center", textBaseline: "bottom" });
    if (pen.measureText(name).width < right - left)
      pen.fillText(name, (left + right) / 2, bbox.top - 2);
  });
  pen.restore();
}

function takeDrag(plot) {
  const { left, width } = plot.select;
  plot.setSelect({ width: 0, height: 0 }, false);
  if (width && may("admin"))
    draftZone(
      ...[left, left + width].map((x) => nearestChannel(state.stream, plot.posToVal(x, "x"))),
    );
}

const options = () => ({
  scales: {
    x: { time: false, range: () => [-0.5, state.stream.channels - 0.5] },
    y: { range: decibelRange },
  },
  axes: [
    depthAxis("across", { size: 22, label: depthTitle(state.stream) }),
    axis({ size: 36, space: 26, label: "Latest level, dB" }),
  ],
  padding: [18, 14, 0, 0],
  series: [{}, line(INK.muted)],
  cursor: { drag: { x: true, y: false, dist: 4, setScale: false } },
  hooks: { draw: [drawZones], setSelect: [takeDrag] },
});

async function show() {
  if (!isShowing("setup")) return;
  const { stream, signal } = state;
  if (!isOutdated(rows, [stream.created_ns, stream.geometry, stream.zones])) return;
  const unit = isInMetres(stream) ? "(m)" : "channel";
  setText(byId("zone-from"), `From ${unit}`);
  setText(byId("zone-to"), `To ${unit}`);
  rows.replaceChildren();
  if (!stream.zones.every(isUnnamed))
    for (const zone of stream.zones) addRow(zone.name, zone.first_channel, zone.last_channel);
  const channels = Array.from({ length: stream.channels }, (_, c) => c);
  const draw = (levels) =>
    chart.draw(depthTitle(stream), options, [channels, channels.map((c) => levels[c] ?? null)]);
  draw([]);
  changed();
  // The levels only help to place a zone, so the editor does without them.
  const start = Math.max(
    Math.round(stream.processed_samples - PROFILE_SECONDS * stream.sample_rate),
    0,
  );
  const answer = await get(dataPath(stream.id, "/profile"), { start }, signal).catch(() => null);
  if (answer) draw(answer.levels);
}

onSave(byId("zones-form"), async () => {
  const { stream } = state;
  const unit = isInMetres(stream) ? "depth" : "channel";
  const zones = drafts().map(({ name, ends }) => ({
    name,
    [`first_${unit}`]: ends[0],
    [`last_${unit}`]: ends[1],
  }));
  await send("PATCH", streamPath(stream.id), { zones: zones.length ? zones : null });
  return "Saved";
});

byId("zone-add").onclick = () => draftZone(0, state.stream.channels - 1);
rows.oninput = changed;

on("page opened", () => isOutdated(rows, null));
on("page stream", show);
