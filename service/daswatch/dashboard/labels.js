// The stream's stored labels.

import { get, send, streamPath } from "./api.js";
import { attempt, button, byId, element, isOutdated, named, setText, syncChildren } from "./dom.js";
import { extentText, lengthText, timeText } from "./fibre.js";
import { poll } from "./poll.js";
import { change, on, state } from "./state.js";

// Labels that others add show up within this time.
const REST_MS = 15_000;
const USUAL_CLASSES = ["normal", "stripe", "disturbance"];

const problem = byId("labels-problem");

async function refresh() {
  if (!state.stream) return REST_MS;
  const { labels } = await get(streamPath(state.stream.id, "/labels"), {}, state.signal);
  change("labels", labels);
  return REST_MS;
}

const wake = poll(refresh);

async function remove(label) {
  const isGone = label.start_sample < (state.columns.retained?.start ?? Infinity);
  if (isGone && !confirm(`Delete the label "${label.label}"? It has the only copy of its samples.`))
    return;
  await send("DELETE", streamPath(state.stream.id, `/labels/${label.id}`));
  byId("label-new").focus();
  wake();
}

function goTo(label) {
  const isKept = label.stop_sample > state.view.available.start;
  problem.textContent = isKept
    ? ""
    : "The waterfall is no longer kept that far back. The label has its samples.";
  if (isKept) state.view.show(label.start_sample, label.stop_sample);
}

function create(label) {
  const { stream } = state;
  const name = Object.assign(named("button.name", label.label), { onclick: () => goTo(label) });
  const when = element(
    "span.muted",
    `${timeText(stream, label.start_sample, label.start_time, 0)} · ${lengthText(stream, label)}`,
  );
  const cross = button("button.quiet", "×", () => attempt(cross, problem, () => remove(label)));
  when.title = extentText(stream, label);
  cross.ariaLabel = cross.title = `Delete the label ${label.label}`;
  return element("li", name, when, cross);
}

function hint(classes) {
  if (classes.size === 0)
    return "Drag over the waterfall to label a range. Label quiet fibre “normal”, and each thing to be found by its own name.";
  return classes.size === 1 ? "Training needs labels of a second class." : "";
}

function show() {
  const classes = new Set(state.labels.map(({ label }) => label));
  syncChildren(byId("labels"), state.labels.toReversed(), ({ id }) => String(id), create);
  setText(byId("labels-hint"), hint(classes));
  const offered = [...new Set([...classes, ...USUAL_CLASSES])];
  if (isOutdated(byId("class-names"), offered)) {
    byId("class-names").replaceChildren(...offered.map((name) => new Option("", name)));
  }
}

on("opened", () => (problem.textContent = ""));
on("opened labels", show);
on("opened resync labelled", wake);
