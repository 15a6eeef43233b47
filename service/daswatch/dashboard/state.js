// What the parts of the page share. A part changes a field and then announces its topic.

export const state = {
  stream: null, // "stream": the open stream, as the API gives it. "opened" when it is another one
  signal: null, // aborts once another stream is opened
  view: null, // "view": the samples on show
  columns: null, // "columns": the part of the waterfall that has been fetched
  source: "detector", // "source": whose probabilities are on show
  outlined: null, // "outlined": the events around the view
  chosen: null, // "chosen": the event whose evidence is on show
  selection: null, // "selection": the range being labelled
  labels: [], // "labels"
  models: [], // "models"
};
// "news" carries an event from the live feed. "resync" says that some may have been missed.

const listeners = new Map();

export function on(topics, listener) {
  for (const topic of topics.split(" ")) {
    listeners.set(topic, [...(listeners.get(topic) ?? []), listener]);
  }
}

export function announce(topic, detail) {
  for (const listener of listeners.get(topic) ?? []) listener(detail);
}

/** Set the field that has the name of its topic. */
export function change(topic, value) {
  state[topic] = value;
  announce(topic);
}
