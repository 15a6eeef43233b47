// Keeping the address and the chart in step, so that a link gives the same view again.

import { LAYERS } from "../chart/layers.js";
import { eventPath, get } from "../shared/api.js";
import { bandsOf, nearestChannel, sampleAt } from "../shared/fibre.js";
import { link, linked } from "../shared/links.js";
import { change, isShowing, on, state } from "../shared/state.js";
import { secondsOf } from "../shared/time.js";

const WRITE_MS = 400; // browsers limit how often an address may be replaced

let pending = null; // a link that waits for the stream's extent
let known = null; // the address that was last read or written
let timer = null;

function read() {
  if (!pending || !isShowing("well") || !state.view.stored) return;
  const { stream, view, signal } = state;
  const members = pending;
  pending = null;
  const number = (name) => {
    const value = parseFloat(members.get(name));
    return Number.isFinite(value) ? value : null;
  };
  const [start, stop, seconds, first, last, band] = [
    "start",
    "stop",
    "seconds",
    "first_channel",
    "last_channel",
    "band",
  ].map(number);
  const span = seconds && seconds * stream.sample_rate;
  const middle = sampleAt(stream, secondsOf(members.get("time")));
  change("layer", LAYERS.includes(members.get("layer")) ? members.get("layer") : "waterfall");
  if (members.has("band")) change("band", bandsOf(stream)[band] ? band : null);
  view.showChannels(first ?? 0, (last ?? stream.channels - 1) + 1 - (first ?? 0));
  if (start !== null && stop > start) view.showRange(start, stop);
  else if (Number.isFinite(middle))
    view.showRange(middle - (span || view.span) / 2, middle + (span || view.span) / 2);
  else view.showLatest(span || null);
  const [sample, channel] = [number("sample"), number("channel")];
  change(
    "probe",
    sample === null || channel === null
      ? null
      : { sample, channel: nearestChannel(stream, channel) },
  );
  change("chosen", null);
  if (members.has("chosen"))
    get(eventPath(members.get("chosen")), {}, signal).then(
      (event) => change("chosen", event),
      () => {},
    );
}

function write() {
  timer = null;
  // A new address may be there before the page has heard of it.
  if (pending || !isShowing("well") || location.hash !== known) return;
  const { stream, view, layer, band, probe, chosen } = state;
  const isWhole = view.bottom - view.top === stream.channels;
  const seconds = Number((view.span / stream.sample_rate).toPrecision(4));
  const address = link({
    stream: stream.id,
    layer: layer === "waterfall" ? null : layer,
    band: ["energy", "change"].includes(layer) ? (band ?? "all") : null,
    ...(view.following
      ? view.isZoomed && { seconds }
      : { start: Math.round(view.start), stop: Math.round(view.stop) }),
    ...(!isWhole && { first_channel: view.top, last_channel: view.bottom - 1 }),
    ...probe,
    chosen: chosen?.id,
  });
  if (address !== location.hash) history.replaceState(null, "", address);
  known = location.hash;
}

on("link", () => {
  known = location.hash;
  // The stream's name alone leaves the chart as it is.
  pending = state.page === "well" && linked().size > 1 ? linked() : null;
  read();
});
on("columns", read);
on("link view layer band probe chosen", () => (timer ??= setTimeout(write, WRITE_MS)));
