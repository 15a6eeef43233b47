// The filters of the event table, as a query for the API and as a test for the live feed.

import { byId, isOutdated } from "./dom.js";
import { overlaps } from "./event-set.js";
import { announce, on, state } from "./state.js";

const KINDS = ["stripe", "disturbance", "dead_channel", "gap"];

const [kind, source, isOpen, inView] = ["kind", "source", "open", "view"].map((name) =>
  byId(`filter-${name}`),
);
let kinds = new Set(KINDS);

export function eventQuery() {
  const { stream, view } = state;
  return {
    stream: stream.id,
    kind: kind.value || null,
    source: source.value || null,
    open: isOpen.checked || null,
    start: inView.checked ? Math.floor(view.start) : null,
    stop: inView.checked && !view.following ? Math.ceil(view.stop) : null,
  };
}

export function passes(event, query) {
  const matches = (field) => query[field] === null || query[field] === event[field];
  return ["kind", "source", "open"].every(matches) && overlaps(event, query.start, query.stop);
}

/** Offer these kinds too. A model's classes are kinds, and so are those of a model long gone. */
export function offerKinds(names) {
  for (const name of names) kinds.add(String(name));
  if (!isOutdated(kind, [...kinds])) return;
  const option = (name) => new Option(name, name, false, name === kind.value);
  kind.replaceChildren(new Option("Any kind", ""), ...[...kinds].map(option));
}

for (const control of [kind, source, isOpen, inView]) control.onchange = () => announce("filters");

on("opened", () => {
  kinds = new Set(KINDS);
  kind.value = "";
  offerKinds([]);
});
on("stream models", () => {
  const model = state.models.find(({ name }) => name === state.stream?.model);
  offerKinds(model?.classes?.filter((name) => name !== model.background) ?? []);
});
