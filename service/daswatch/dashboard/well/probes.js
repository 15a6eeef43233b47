// The two charts beside the picture: level against depth at one time, and over time at one depth.

import { INK } from "../plots/canvas.js";
import { LevelsChart } from "../plots/levels.js";
import { LineChart, axis, decibelRange, depthAxis, line } from "../plots/lines.js";
import { ApiError, dataPath, get } from "../shared/api.js";
import { byId, isOutdated, setText } from "../shared/dom.js";
import { bandText, bandsOf, channelText, depthTitle, timeText } from "../shared/fibre.js";
import { duration, signed } from "../shared/format.js";
import { referenceTrouble } from "../shared/health.js";
import { poll } from "../shared/poll.js";
import { isShowing, on, state } from "../shared/state.js";
import { zoneName } from "../shared/time.js";

const REST_MS = 1000;
const LIVE_MS = 5000;
const MEAN_SECONDS = 10; // the least over which a profile is averaged
const LEAST_ROWS = 120; // of the log, in the chart over time
const NO_LOGS = "This stream keeps no band energy.";

const profile = new LineChart(byId("profile"));
const levels = new LevelsChart(byId("levels"));
let loudest = null; // the channel furthest above its reference when the well was opened
let drawn = null;

function showReadout({ cursor: { idx: channel }, data: [, reference, level] }) {
  const change =
    reference[channel] == null
      ? ""
      : `, ${signed(level[channel] - reference[channel], 1)} dB on its reference`;
  setText(
    byId("profile-readout"),
    level[channel] == null ? "" : `${channelText(state.stream, channel)}${change}`,
  );
}

const profileOptions = () => ({
  scales: {
    x: {
      time: false,
      ori: 1,
      dir: -1,
      range: () => [state.view.top - 0.5, state.view.bottom - 0.5],
    },
    y: { ori: 0, dir: 1, range: decibelRange },
  },
  axes: [
    depthAxis("down", { side: 3, size: 40, label: depthTitle(state.stream) }),
    axis({ side: 2, size: 22, space: 40, label: "dB" }),
  ],
  series: [{}, line(INK.muted, { dash: [3, 2], width: 1 }), line(INK.accent)],
  hooks: { setCursor: [showReadout] },
});

async function loadProfile({ stream, view, band, probe, chosen, signal }) {
  const length = Math.max(MEAN_SECONDS * stream.sample_rate, view.step);
  // The log lags the waterfall by a few rows.
  const latest = Math.min(view.stop, view.available.stop) - length / 2;
  const middle = Math.min(
    probe?.sample ?? chosen?.peak_sample ?? latest,
    view.available.stop - length / 2,
  );
  const query = {
    start: Math.max(Math.floor(middle - length / 2), 0),
    stop: Math.max(Math.ceil(middle + length / 2), 1),
    band,
  };
  const answer = await get(dataPath(stream.id, "/profile"), query, signal);
  const { levels: level, reference, start, stop, reason } = answer;
  const trouble = referenceTrouble(stream);
  setText(byId("profile-note"), reason ?? "");
  setText(
    byId("reference-key"),
    !reference
      ? "No reference yet"
      : trouble?.word === "Learning"
        ? "Reference, still being learnt"
        : "Reference",
  );
  if (reason) {
    setText(byId("profile-facts"), "");
    return profile.clear();
  }
  const within = band === null ? "All bands" : bandText(bandsOf(stream)[band]);
  setText(
    byId("profile-facts"),
    `${within}, ${duration((stop - start) / stream.sample_rate)} from ${timeText(stream, start, null, 0)}`,
  );
  profile.draw(depthTitle(stream), profileOptions, [
    level.map((_, c) => c),
    reference ?? level.map(() => null),
    level,
  ]);
  const rises = level.map((value, c) =>
    value === null || reference?.[c] === null ? -Infinity : value - (reference?.[c] ?? 0),
  );
  loudest ??= rises.reduce((best, rise, c) => (rise > rises[best] ? c : best), 0);
}

async function loadLevels({ stream, view, band, probe, chosen, signal }) {
  const channel = probe?.channel ?? chosen?.peak_channel ?? loudest ?? 0;
  const span = Math.max(
    view.span,
    Math.min(LEAST_ROWS * stream.band_window * stream.sample_rate, view.stored),
  );
  const start = Math.max(
    Math.min(view.start + (view.span - span) / 2, view.available.stop - span),
    view.available.start,
  );
  await levels.load(channel, start, start + span, band, signal);
  setText(byId("levels-facts"), channelText(stream, channel));
}

function clear(reason) {
  profile.clear();
  levels.clear(reason);
  setText(byId("profile-note"), reason);
  for (const id of ["profile-facts", "levels-facts"]) setText(byId(id), "");
}

/** All that the user has chosen. A live view's creeping is not part of it. */
function choices() {
  const { view, band, probe, chosen } = state;
  return [
    view.following || view.start,
    view.span,
    view.top,
    view.bottom,
    band,
    probe,
    chosen?.id,
    zoneName(),
  ];
}

async function refresh() {
  if (!isShowing("well") || !state.view.stored) return REST_MS;
  const { stream, view } = state;
  const isFinal = view.stop + view.span < stream.processed_samples;
  const key = JSON.stringify([choices(), isFinal || stream.processed_samples]);
  if (key === drawn) return REST_MS;
  try {
    if (!stream.logs) throw new ApiError(0, NO_LOGS);
    await loadProfile(state);
    await loadLevels(state);
    drawn = key;
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    clear(error.message);
  }
  return LIVE_MS;
}

const wake = poll(refresh);

on("opened", () => {
  loudest = drawn = null;
  clear("");
});
on("columns view band probe chosen zone", () => {
  if (
    isShowing("well") &&
    isOutdated(byId("profile"), [choices(), state.view.stored > 0, state.stream.id])
  )
    wake();
});
