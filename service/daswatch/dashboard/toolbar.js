// The controls above and below the waterfall.

import { byId, isOutdated, percent, setText } from "./dom.js";
import { duration } from "./format.js";
import { announce, change, on, state } from "./state.js";

const HIGHEST_LEVELS = [26, 20, 15, 10, 6];
export const ZOOM = 2;

const history = byId("history");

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
}

function showSources() {
  const { stream } = state;
  const source = stream.model ? "model" : "detector";
  const stored = stream.sources.filter((name) => name !== "model");
  const sources = [...new Set([source, ...(stream.detector ? ["detector"] : []), ...stored])];
  if (isOutdated(byId("source"), sources)) {
    byId("source").replaceChildren(...sources.map((name) => new Option(name, name)));
  }
  byId("source-choice").hidden = sources.length < 2;
  // A model that has just been applied, or taken off, decides what is on show.
  if (byId("source").dataset.model !== (stream.model ?? "")) change("source", source);
  byId("source").dataset.model = stream.model ?? "";
  if (byId("source").value !== state.source) byId("source").value = state.source;
}

byId("contrast").append(...HIGHEST_LEVELS.map((level) => new Option(`+${level} dB`, level)));
byId("contrast").onchange = byId("outlines").onchange = () => announce("style");
byId("source").onchange = () => change("source", byId("source").value);
byId("pause").onclick = togglePause;
byId("zoom-in").onclick = () => state.view.zoom(1 / ZOOM);
byId("zoom-out").onclick = () => state.view.zoom(ZOOM);
byId("fit").onclick = () => state.view.fit();
byId("help-open").onclick = () => byId("help").showModal();
byId("help-close").onclick = () => byId("help").close();
history.oninput = () => {
  const { view } = state;
  view.moveTo(view.available.start + (history.value / history.max) * (view.stored - view.span));
};

on("view columns", showView);
on("stream", showSources);
