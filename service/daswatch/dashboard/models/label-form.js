// The form that turns a range of the waterfall into a label.

import { send, streamPath } from "../shared/api.js";
import { attempt, byId, setText } from "../shared/dom.js";
import { extentText } from "../shared/fibre.js";
import { announce, change, on, state } from "../shared/state.js";

const form = byId("label-form");
const problem = byId("label-problem");
const FIELDS = {
  start_sample: byId("label-start"),
  stop_sample: byId("label-stop"),
  first_channel: byId("label-first"),
  last_channel: byId("label-last"),
};
let opener = null; // what had the focus before the form

/** The part of a range whose samples are retained, or null. */
function retainedPart(range) {
  const { start, stop } = state.columns.retained ?? { start: 0, stop: 0 };
  const part = {
    ...range,
    start_sample: Math.max(range.start_sample, start),
    stop_sample: Math.min(range.stop_sample, stop),
  };
  return part.start_sample < part.stop_sample ? part : null;
}

function showExtent() {
  const { stream, selection, columns } = state;
  if (form.hidden || !selection) return;
  const { start_sample, stop_sample, first_channel, last_channel } = selection;
  const inOrder =
    start_sample < stop_sample && first_channel <= last_channel && last_channel < stream.channels;
  const isGone = start_sample < (columns.retained?.start ?? Infinity);
  const warning = isGone ? ". These samples are no longer all kept, unless a clip has them." : "";
  setText(
    byId("label-extent"),
    inOrder
      ? `${extentText(stream, selection)}${warning}`
      : "The range is empty, or off the fibre.",
  );
}

export function askForLabel(range, name = byId("label-class").value) {
  const { start_sample, stop_sample, first_channel, last_channel } = retainedPart(range) ?? range;
  const selection = { start_sample, stop_sample, first_channel, last_channel };
  const { view, stream } = state;
  for (const [field, input] of Object.entries(FIELDS)) input.value = selection[field];
  FIELDS.first_channel.max = FIELDS.last_channel.max = stream.channels - 1;
  byId("label-class").value = name;
  problem.textContent = "";
  if (form.hidden) opener = document.activeElement;
  form.hidden = false;
  form.classList.toggle("left", view.x((start_sample + stop_sample) / 2) > view.width / 2);
  view.pause();
  change("selection", selection);
  byId("label-class").focus();
  byId("label-class").select();
}

/** Offer the middle fifth of what is both in view and retained, for the user to adjust. */
export function labelMiddle() {
  const { view, stream } = state;
  const inView = { start_sample: view.start, stop_sample: view.stop };
  const { start_sample: start, stop_sample: stop } = retainedPart(inView) ?? inView;
  askForLabel({
    start_sample: Math.floor(start + 0.4 * (stop - start)),
    stop_sample: Math.ceil(start + 0.6 * (stop - start)),
    first_channel: 0,
    last_channel: stream.channels - 1,
  });
}

async function save() {
  const { stream, selection, signal } = state;
  const label = { label: byId("label-class").value.trim(), ...selection };
  const saved = await send("POST", streamPath(stream.id, "/labels"), label);
  signal.throwIfAborted();
  change("selection", null);
  change("labels", [...state.labels.filter(({ id }) => id !== saved.id), saved]);
  announce("labelled");
}

function close() {
  if (state.selection || form.hidden) return;
  const hadFocus = form.contains(document.activeElement);
  form.hidden = true;
  if (hadFocus) opener?.focus();
}

for (const [field, input] of Object.entries(FIELDS)) {
  input.oninput = () =>
    input.validity.valid &&
    change("selection", { ...state.selection, [field]: input.valueAsNumber });
}
form.onsubmit = (event) => {
  event.preventDefault();
  attempt(byId("label-save"), problem, save);
};
form.addEventListener("keydown", ({ key }) => key === "Escape" && change("selection", null));
byId("label-cancel").onclick = () => change("selection", null);
byId("label-new").onclick = labelMiddle;
byId("label-event").onclick = () => askForLabel(state.chosen, state.chosen.kind);

on("opened selection", close);
on("selection columns", showExtent);
