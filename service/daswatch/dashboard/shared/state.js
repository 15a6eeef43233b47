// What the parts of the page share. A part changes a field and then announces its topic.

export const state = {
  page: null, // "page": the view on show. "link" follows whenever the address changes
  caller: null, // "caller": the token's name and scopes, and whether history is kept
  streams: [], // "streams": all of them, as the API lists them
  unreadable: [], // the streams that this release cannot read
  alarms: null, // "alarms": those that are active, shelved or not acknowledged

  stream: null, // "stream": the open stream, as the API gives it. "opened" when it is another one
  signal: null, // aborts once another stream is opened
  view: null, // "view": the samples and channels on show
  columns: null, // "columns": the part of the waterfall that has been fetched
  layer: "waterfall", // "layer": what the chart is to show
  band: null, // "band": the index of the band on show, or null for the sum of all
  raster: null, // "raster": the picture of a layer other than the waterfall
  probe: null, // "probe": the sample and the channel whose levels are charted
  source: "detector", // "source": whose probabilities are on show
  outlined: null, // "outlined": the events around the view
  chosen: null, // "chosen": the event whose evidence is on show
  event: null, // "event": the one that has the event view
  selection: null, // "selection": the range being labelled
  labels: [], // "labels"
  models: [], // "models"
};
// "news" carries an event that has changed. "resync" says that some may have been missed.
// "edited" says that this page has changed a stream, and "zone" that times are told differently.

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

/** Whether one of a stream's own views is on show, with its stream at hand. */
export const isShowing = (page) => state.page === page && state.stream !== null;

export const may = (scope) => ["admin", scope].some((one) => state.caller?.scopes.includes(one));
