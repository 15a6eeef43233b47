// The stream's stored labels.

import { get, send, streamPath } from "../shared/api.js";
import { action, byId, element, isOutdated, named, setText, syncChildren } from "../shared/dom.js";
import { extentText, lengthText, timeText } from "../shared/fibre.js";
import { link } from "../shared/links.js";
import { poll } from "../shared/poll.js";
import { change, on, state } from "../shared/state.js";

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
  const isGone = label.start_sample < (state.stream.retained?.start ?? Infinity);
  if (isGone && !confirm(`Delete the label "${label.label}"? It has the only copy of its samples.`))
    return;
  await send("DELETE", streamPath(state.stream.id, `/labels/${label.id}`));
  byId("model-name").focus();
  wake();
}

function create(label) {
  const { stream } = state;
  const { start_sample: start, stop_sample: stop } = label;
  const around = {
    stream: stream.id,
    start: Math.max(2 * start - stop, 0),
    stop: 2 * stop - start,
  };
  const name = Object.assign(named("a.name", label.label), { href: link(around) });
  const when = element(
    "span.muted",
    `${timeText(stream, start, label.start_time, 0)} · ${lengthText(stream, label)}`,
  );
  const cross = action("button.quiet", "×", problem, () => remove(label));
  when.title = extentText(stream, label);
  cross.ariaLabel = cross.title = `Delete the label ${label.label}`;
  cross.dataset.needs = "admin";
  return element("li", name, when, cross);
}

function hint(classes) {
  if (classes.size === 0)
    return "There are none. To add one, drag over the waterfall. Label quiet fibre “normal”, and each thing to be found by its own name.";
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
on("zone", () => {
  byId("labels").replaceChildren();
  if (state.stream) show();
});
on("opened resync labelled", wake);
