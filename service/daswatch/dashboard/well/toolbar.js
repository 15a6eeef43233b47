// The controls above and below the waterfall.

import { isLog } from "../chart/layers.js";
import { byId, isOutdated, percent, setOptions, setText } from "../shared/dom.js";
import { bandText, bandsOf, hasClock, sampleAt, secondsAt, timeText } from "../shared/fibre.js";
import { duration } from "../shared/format.js";
import { announce, change, on, state } from "../shared/state.js";
import { dateText, secondsOfTyped, zoneName } from "../shared/time.js";

const HIGHEST_LEVELS = [26, 20, 15, 10, 6];
const USUAL_LEVELS = { waterfall: 26, change: 15 };
export const ZOOM = 2;

const history = byId("history");

let isDateTyped = false; // and not yet gone to, so the view must not overwrite it

export function togglePause() {
  if (state.view.following) state.view.pause();
  else state.view.follow();
}

function showView() {
  const { view, stream } = state;
  const room = view.stored - view.span;
  const behind = Math.max(view.available.stop - view.stop, 0) / stream.sample_rate;
  setText(byId("pause"), view.following ? "Pause" : "Go live");
  byId("pause").classList.toggle("primary", !view.following);
  setText(byId("span"), duration(view.span / stream.sample_rate));
  const paused = behind > 0 ? `Paused, ${duration(Number(behind.toPrecision(2)))} back` : "Paused";
  setText(byId("behind"), view.following ? "Latest" : paused);
  history.value =
    room > 0 ? (history.max * (view.start - view.available.start)) / room : history.max;
  history.ariaValueText = byId("behind").textContent;
  history.style.setProperty("--share", percent(Math.min(view.span / view.stored, 1).toFixed(2)));
  byId("go-form").hidden = !hasClock(stream);
  byId("go-date").ariaLabel = byId("go-date").title = `Date and time (${zoneName()})`;
  if (!isDateTyped && !byId("go-form").contains(document.activeElement))
    byId("go-date").value = dateText(secondsAt(stream, view.start + view.span / 2));
}

function refuseDate(reason) {
  byId("go-date").setCustomValidity(reason);
  byId("go-date").reportValidity();
}

function goToDate() {
  const { view, stream } = state;
  const seconds = secondsOfTyped(byId("go-date").value);
  if (Number.isNaN(seconds)) return refuseDate("Give a date such as 2026-01-31 or 2026-01-31 23:59.");
  const sample = sampleAt(stream, seconds);
  const { start, stop } = view.available;
  if (sample < start || sample > stop) {
    const kept = [start, stop].map((end) => timeText(stream, end, null, 0)).join(" to ");
    return refuseDate(`This well's history runs from ${kept}.`);
  }
  isDateTyped = false;
  view.moveTo(sample - view.span / 2);
}

function showLayer() {
  const { layer, stream } = state;
  const bands = bandsOf(stream).map((band, i) => [bandText(band), i]);
  const isNew = isOutdated(byId("band-choice"), [stream.id, bands]);
  setOptions(byId("band"), [...bands.toReversed(), ["All bands", "all"]]);
  // A leak hisses, so the highest band is the first to look at.
  if (isNew) change("band", bands.length ? bands.length - 1 : null);
  for (const option of byId("layer").options) option.disabled = isLog(option.value) && !stream.logs;
  if (isOutdated(byId("layer"), layer)) {
    byId("layer").value = layer;
    byId("contrast").value = USUAL_LEVELS[layer] ?? byId("contrast").value;
  }
  setText(byId("band-name"), ["energy", "change"].includes(layer) ? "Band" : "Charted band");
  byId("band-choice").hidden = !bands.length;
  byId("contrast-choice").hidden = !(layer in USUAL_LEVELS);
}

function showSources() {
  const { stream } = state;
  const source = stream.model ? "model" : "detector";
  const stored = stream.sources.filter((name) => name !== "model");
  const sources = [...new Set([source, ...(stream.detector ? ["detector"] : []), ...stored])];
  if (isOutdated(byId("source"), sources)) {
    byId("source").replaceChildren(...sources.map((name) => new Option(name, name)));
  }
  byId("source-choice").hidden = sources.length < 2 || isLog(state.layer);
  // A model that has just been applied, or taken off, decides what is on show.
  if (byId("source").dataset.model !== (stream.model ?? "")) change("source", source);
  byId("source").dataset.model = stream.model ?? "";
  if (byId("source").value !== state.source) byId("source").value = state.source;
}

byId("contrast").append(...HIGHEST_LEVELS.map((level) => new Option(`${level} dB`, level)));
byId("contrast").onchange = byId("outlines").onchange = () => announce("style");
byId("source").onchange = () => change("source", byId("source").value);
byId("pause").onclick = togglePause;
byId("zoom-in").onclick = () => state.view.zoom(1 / ZOOM);
byId("zoom-out").onclick = () => state.view.zoom(ZOOM);
byId("fit").onclick = () => state.view.fit();
byId("deeper-in").onclick = () => state.view.zoomDepth(1 / ZOOM);
byId("deeper-out").onclick = () => state.view.zoomDepth(ZOOM);
for (const control of document.querySelectorAll("#toolbar [data-seconds]"))
  control.onclick = () =>
    state.view.showLatest(control.dataset.seconds * state.stream.sample_rate || null);
byId("layer").onchange = () => change("layer", byId("layer").value);
byId("band").onchange = () =>
  change("band", byId("band").value === "all" ? null : Number(byId("band").value));
byId("go-form").onsubmit = (event) => {
  event.preventDefault();
  goToDate();
};
byId("go-date").oninput = () => {
  byId("go-date").setCustomValidity("");
  isDateTyped = true;
};
history.oninput = () => {
  const { view } = state;
  view.moveTo(view.available.start + (history.value / history.max) * (view.stored - view.span));
};

on("opened", () => (isDateTyped = false));
on("view columns zone", () => state.stream && showView());
on("stream layer", showSources);
on("stream layer", showLayer);
on("band", () => (byId("band").value = state.band ?? "all"));
