// Training a model from the stream's labels and reviews, reading how good it is, and applying it.

import { checkedName, get, modelPath, send, streamPath } from "../shared/api.js";
import {
  action,
  attempt,
  byId,
  element,
  isOutdated,
  named,
  setText,
  syncChildren,
} from "../shared/dom.js";
import { capitalised, count, plural } from "../shared/format.js";
import { poll } from "../shared/poll.js";
import { announce, change, isShowing, may, on, state } from "../shared/state.js";

const TRAINING_MS = 1000;
const REST_MS = 15_000;
const MOST_COUNTED = 100;
const MOST_FEATURES = 3;

const problem = byId("models-problem");
let trained = null; // the name of the model that was last trained from this page

// Only a model that made no mistake is shown as 100%.
const share = (value) => `${Math.min(100 * value, value < 1 ? 99.9 : 100).toFixed(1)}%`;
const sum = (values) => values.reduce((a, b) => a + b, 0);

async function countReviews() {
  const search = (verdict) =>
    get("v1/events", { stream: state.stream.id, verdict, limit: MOST_COUNTED }, state.signal);
  const pages = await Promise.all(["real", "false"].map(search));
  const [real, unreal] = pages.map(({ events, next }) => `${events.length}${next ? "+" : ""}`);
  setText(byId("review-count"), `(${real} real, ${unreal} false)`);
}

async function refresh() {
  if (!state.stream) return REST_MS;
  const { models } = await get("v1/models");
  change("models", models);
  if (isShowing("models") && state.caller.history) await countReviews();
  return models.some(({ status }) => status === "training") ? TRAINING_MS : REST_MS;
}

const wake = poll(refresh);

async function train() {
  const name = checkedName(byId("model-name").value, "model");
  const reviews = state.caller.history && byId("use-reviews").checked;
  await send("PUT", modelPath(name), {
    stream: state.stream.id,
    method: byId("method").value,
    reviews,
  });
  trained = name;
  wake();
}

async function apply(name) {
  await send("PATCH", streamPath(state.stream.id), { model: name });
  announce("edited");
}

async function remove(name) {
  if (!confirm(`Delete the model "${name}"?`)) return;
  await send("DELETE", modelPath(name));
  wake();
}

/** Each labelled class by row, and the share of its samples that went to each class. */
function confusionTable({ classes, confusion }) {
  const row = (counts, i) => {
    const cell = (n, j) =>
      element(i === j ? "td.number.right" : "td.number", share(n / (sum(counts) || 1)));
    const line = element("tr", named("th", classes[i]), ...counts.map(cell));
    return Object.assign(line, { title: plural(sum(counts), "sample") });
  };
  const head = element(
    "tr",
    element("th", "judged →"),
    ...classes.map((name) => named("th.number", name)),
  );
  return element("table", element("thead", head), element("tbody", ...confusion.map(row)));
}

function results(model, isOpen) {
  const { accuracy_interval: interval, balanced_accuracy: balanced, scores = {} } = model;
  const tried = Object.entries(scores).map(([method, score]) => `${method} ${share(score)}`);
  const features = (model.important_features ?? [])
    .slice(0, MOST_FEATURES)
    .map(({ feature }) => feature);
  const facts = [
    `Version ${model.version}, ${model.method}, from ${count(sum(model.confusion.flat()))} samples.`,
    model.background !== null && `“${model.background}” raises no event.`,
    balanced != null && `With the classes weighed equally: ${share(balanced)}.`,
    tried.length > 1 && `Tried: ${tried.join(", ")}.`,
    features.length && `It relies most on ${features.join("; ")}.`,
  ];
  const details = element(
    "details",
    element("summary", "By class"),
    confusionTable(model),
    element("p.muted", facts.filter(Boolean).join(" ")),
  );
  details.open = isOpen;
  const range = interval
    ? `, between ${share(interval[0])} and ${share(interval[1])} with 95% confidence`
    : ". An earlier release worked this out, and it may be too high: retrain to check it";
  return [
    element("p.accuracy", element("b", share(model.accuracy)), ` cross-validated accuracy${range}`),
    ...(model.warnings ?? []).map((warning) => element("p.problem", capitalised(warning))),
    details,
  ];
}

function actions({ name, version }, inUse) {
  if (!may("admin")) return [];
  if (inUse) return [action("button", "Stop using", problem, () => apply(null))];
  const use = version && action("button.primary", "Apply to stream", problem, () => apply(name));
  return [use, action("button.quiet", "Delete", problem, () => remove(name))].filter(Boolean);
}

function update(item, model) {
  const inUse = model.name === state.stream.model;
  if (!isOutdated(item, [model, inUse, may("admin")])) return;
  const hadFocus = item.contains(document.activeElement);
  const isOpen = item.querySelector("details")?.open ?? (inUse || model.name === trained);
  const badges = [
    model.status === "training" && element("span.badge.warning", "training…"),
    inUse && element("span.badge.good", "in use"),
  ];
  const parts = [
    element("div.heading", named("b", model.name), ...badges),
    model.status === "failed" && element("p.problem", `Training failed: ${model.error}`),
    ...(model.version ? results(model, isOpen) : []),
    element("div.actions", ...actions(model, inUse)),
  ];
  item.replaceChildren(...parts.filter(Boolean));
  if (hadFocus) item.querySelector("button")?.focus();
}

/** Training under a name that is taken changes the model on every stream that runs it. */
function warnOfReplacing() {
  const isTaken = state.models.some(({ name }) => name === byId("model-name").value.trim());
  setText(byId("train"), isTaken ? "Retrain" : "Train");
}

function show() {
  if (!state.stream) return;
  warnOfReplacing();
  // The model in hand comes first, then the one in use.
  const rank = ({ name }) => [state.stream.model, trained].indexOf(name);
  const models = state.models.toSorted((a, b) => rank(b) - rank(a));
  syncChildren(
    byId("models"),
    models,
    ({ name }) => name,
    () => element("li"),
    update,
  );
}

byId("train-form").onsubmit = (event) => {
  event.preventDefault();
  attempt(byId("train"), problem, train);
};

byId("model-name").oninput = warnOfReplacing;

on("opened", () => {
  problem.textContent = byId("model-name").value = "";
  byId("models").replaceChildren();
});
on("stream models caller", show);
on("opened page resync", wake);
on(
  "stream",
  () => isOutdated(byId("models"), [state.stream.model, state.stream.model_version]) && wake(),
);
