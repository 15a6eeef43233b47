// The filters of the event table, as a query for the API and as a test for the live feed.

import { byId, setOptions } from "../shared/dom.js";
import { KINDS, isMerged, kindText } from "../shared/events.js";
import { announce, on, state } from "../shared/state.js";
import { overlaps } from "./event-set.js";

const controls = ["kind", "source", "verdict", "order", "open", "view"].map((name) =>
  byId(`filter-${name}`),
);
const [kind, source, verdict, order, isOpen, inView] = controls;
let kinds = new Set(KINDS);

export const isFiltered = () =>
  Boolean(kind.value || source.value || verdict.value || isOpen.checked || inView.checked);

export function eventQuery() {
  const { stream, view } = state;
  return {
    stream: stream.id,
    kind: kind.value || null,
    source: source.value || null,
    verdict: verdict.value || null,
    order: order.value,
    open: isOpen.checked || null,
    start: inView.checked ? Math.floor(view.start) : null,
    stop: inView.checked && !view.following ? Math.ceil(view.stop) : null,
  };
}

export function passes(event, query) {
  const matches = (field) => query[field] === null || query[field] === event[field];
  return (
    ["kind", "source", "open"].every(matches) &&
    [null, event.review?.verdict ?? "none"].includes(query.verdict) &&
    overlaps(event, query.start, query.stop) &&
    !isMerged(event)
  );
}

/** Offer these kinds too. A model's classes are kinds, and so are those of a model long gone. */
export function offerKinds(names) {
  for (const name of names) kinds.add(String(name));
  setOptions(kind, [["Any kind", ""], ...[...kinds].map((name) => [kindText(name), name])]);
}

for (const control of controls) control.onchange = () => announce("filters");

on("opened", () => {
  kinds = new Set(KINDS);
  kind.value = "";
  offerKinds([]);
});
on("stream models", () => {
  const model = state.models.find(({ name }) => name === state.stream?.model);
  offerKinds(model?.classes?.filter((name) => name !== model.background) ?? []);
});
