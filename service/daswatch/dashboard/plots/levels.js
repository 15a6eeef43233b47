// One channel's level in each band over time.

import { dataPath, get } from "../shared/api.js";
import { element, fill, isOutdated, setText, styled } from "../shared/dom.js";
import { bandText, timeText } from "../shared/fibre.js";
import { signed } from "../shared/format.js";
import { state } from "../shared/state.js";
import { VIRIDIS, colourAt } from "./colours.js";
import { LineChart, axis, decibelRange, line, timeAxis } from "./lines.js";

const PIXELS_A_ROW = 3;

// The darkest part of the ramp would not show on the page.
const colourOf = (band, bands) =>
  `rgb(${colourAt(VIRIDIS, 0.25 + (0.75 * band) / Math.max(bands - 1, 1)).slice(0, 3)})`;

/** Fills a figure that has a .lines, a .keys and a .hint. */
export class LevelsChart {
  #chart;
  #figure;
  #answer = null;
  #range = [0, 1];

  constructor(figure) {
    this.#figure = figure;
    this.#chart = new LineChart(figure.querySelector(".lines"));
  }

  /** Chart a channel from `start` to `stop`. The reference is drawn for the band `stressed`. */
  async load(channel, start, stop, stressed, signal) {
    const columns = Math.max(Math.round(this.#figure.clientWidth / PIXELS_A_ROW), 16);
    const query = {
      channel,
      start: Math.max(Math.floor(start), 0),
      stop: Math.ceil(stop),
      columns,
    };
    const answer = await get(dataPath(state.stream.id, "/levels"), query, signal);
    const { bands, levels, reference, reason } = answer;
    if (reason) return this.clear(reason);
    [this.#answer, this.#range] = [answer, [start, stop]];
    setText(this.#figure.querySelector(".hint"), "");
    const samples = levels[0].map((_, i) => answer.start + (i + 0.5) * answer.step);
    const dashed = reference?.[stressed] ?? samples.map(() => null);
    this.#chart.draw([bands, stressed], () => this.#options(bands, stressed), [
      samples,
      ...levels,
      dashed,
    ]);
    this.#showKeys(stressed);
  }

  clear(reason = "") {
    this.#chart.clear();
    this.#answer = null;
    this.#showKeys();
    setText(this.#figure.querySelector(".hint"), reason);
  }

  #options(bands, stressed) {
    const colour = (band) => colourOf(band, bands.length);
    const weight = (band) => (band === stressed ? { width: 1.75 } : { width: 1, alpha: 0.7 });
    return {
      scales: { x: { time: false, range: () => this.#range }, y: { range: decibelRange } },
      axes: [timeAxis(), axis({ size: 34, space: 26, label: "dB" })],
      series: [
        {},
        ...bands.map((_, b) => line(colour(b), weight(b))),
        line("#fff", { dash: [4, 4], width: 1 }),
      ],
      hooks: { setCursor: [(chart) => this.#describe(chart)] },
    };
  }

  #showKeys(stressed) {
    const keys = this.#figure.querySelector(".keys");
    const { bands = [], reference } = this.#answer ?? {};
    if (!isOutdated(keys, [bands, !reference, stressed])) return;
    const key = (b) => styled(element("i.key.line"), { background: colourOf(b, bands.length) });
    const items = bands.map((band, b) => element("li", key(b), bandText(band))).reverse();
    fill(
      keys,
      ...items,
      reference?.[stressed] &&
        element("li", element("i.key.dashed"), `Reference at ${bandText(bands[stressed])}`),
    );
  }

  /** The levels under the pointer, as a tooltip. */
  #describe({ over, cursor: { idx: row } }) {
    if (row == null || !this.#answer) return;
    const { bands, levels, start, step } = this.#answer;
    const text = (band, b) =>
      `${bandText(band)}: ${levels[b][row] == null ? "none" : `${signed(levels[b][row], 1)} dB`}`;
    over.title = [
      timeText(state.stream, start + row * step, null, 0),
      ...bands.map(text).reverse(),
    ].join("\n");
  }
}
