// Line charts, drawn by uPlot, with axes in a stream's own units.

import uPlot from "../vendor/uplot.js";
import { depthTicks, nearestChannel, timeTicks } from "../shared/fibre.js";
import { short } from "../shared/format.js";
import { state } from "../shared/state.js";
import { FONT, INK } from "./canvas.js";

const TIME_TICK_PIXELS = 84;
const WIDEST_DB = 80;
const DEPTH_TICK_PIXELS = { across: 70, down: 36 };

export function axis(options) {
  const line = { stroke: INK.line, width: 1 };
  return {
    stroke: INK.muted,
    font: FONT,
    labelFont: FONT,
    labelSize: 14,
    gap: 2,
    grid: line,
    ticks: { ...line, size: 4 },
    values: (_, splits) => splits.map((value) => (value == null ? "" : short(value))),
    ...options,
  };
}

/** An axis whose ticks are the [place, text] that `ticksOf(chart, low, high)` gives. */
function ownAxis(ticksOf, options) {
  let texts = new Map();
  const splits = (chart, _, low, high) => {
    texts = new Map(ticksOf(chart, low, high).sort(([a], [b]) => a - b));
    return [...texts.keys()];
  };
  return axis({ splits, values: (_, places) => places.map((p) => texts.get(p)), ...options });
}

/** For a scale in samples of the open stream. */
export function timeAxis(options) {
  const ticksOf = (chart, start, stop) => {
    const least = ((stop - start) * TIME_TICK_PIXELS) / Math.max(chart.width - 60, 1);
    return timeTicks(state.stream, start, stop - least / 4, least).map(({ sample, text }) => [
      sample,
      text,
    ]);
  };
  return ownAxis(ticksOf, { size: 22, ...options });
}

/** For a scale in its channels, which runs "across" or "down". */
export function depthAxis(direction, options) {
  const ticksOf = (chart, low, high) => {
    const [first, last] = [low + 0.49, high - 0.49].map((c) => nearestChannel(state.stream, c));
    const most = (direction === "down" ? chart.height : chart.width) / DEPTH_TICK_PIXELS[direction];
    return depthTicks(state.stream, first, last, Math.max(most - 1, 2)).map((tick) => [
      tick.channel,
      tick.text,
    ]);
  };
  return ownAxis(ticksOf, options);
}

/** For a scale in dB. A dead channel's level falls without end, and must not flatten the rest. */
export function decibelRange(_, low, high) {
  if (low === null) return [0, 10];
  const margin = Math.max((high - low) / 20, 1);
  return [Math.max(low, high - WIDEST_DB) - Math.min(margin, 4), high + Math.min(margin, 4)];
}

export const line = (stroke, options) => ({
  stroke,
  width: 1.25,
  points: { show: (chart) => chart.data[0].length === 1 },
  ...options,
});

/** A chart that fills `box`. It is built anew only when its `shape` changes. */
export class LineChart {
  #box;
  #chart = null;
  #shape = null;

  constructor(box) {
    this.#box = box;
    new ResizeObserver(
      () => box.clientWidth && state.stream && this.#chart?.setSize(this.#size),
    ).observe(box);
  }

  get #size() {
    return { width: this.#box.clientWidth, height: this.#box.clientHeight };
  }

  /** `optionsOf` gives uPlot's options. `data` has the x values, and then each line's. */
  draw(shape, optionsOf, data) {
    if (this.#chart && this.#shape === JSON.stringify(shape)) return this.#chart.setData(data);
    this.clear();
    const options = optionsOf();
    const cursor = {
      y: false,
      points: { show: false },
      drag: { x: false, y: false },
      ...options.cursor,
    };
    const usual = { ...this.#size, legend: { show: false }, padding: [8, 18, 0, 0] };
    this.#chart = new uPlot({ ...usual, ...options, cursor }, data, this.#box);
    this.#shape = JSON.stringify(shape);
  }

  redraw() {
    this.#chart?.redraw(false);
  }

  clear() {
    this.#chart?.destroy();
    this.#chart = null;
  }
}
