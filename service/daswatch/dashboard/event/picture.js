// A picture of depth against time, with axes, on which an event can be outlined.

import { LineChart, depthAxis, timeAxis } from "../plots/lines.js";
import { paint, paletteOf } from "../plots/raster.js";
import { pathOf } from "../shared/events.js";
import { depthTitle } from "../shared/fibre.js";
import { clamp } from "../shared/format.js";
import { state } from "../shared/state.js";

const AXIS_PIXELS = { across: 72, down: 30 };

/** The corners of a range, as [sample, channel]. */
export function cornersOf({ start, stop, first_channel, last_channel }) {
  const [top, bottom] = [first_channel - 0.5, last_channel + 0.5];
  return [
    [start, top],
    [stop, top],
    [stop, bottom],
    [start, bottom],
    [start, top],
  ];
}

export function outlineOf(event) {
  if (pathOf(event).length) return pathOf(event);
  return cornersOf({ ...event, start: event.start_sample, stop: event.stop_sample });
}

export class Picture {
  range = null; // {start, stop, first_channel, last_channel}
  #box;
  #chart;
  #linesOf;
  #more;
  #raster = null;
  #palette = null;
  #scratch = document.createElement("canvas");

  /** `linesOf` gives the {points, colour, dashes, weight} to draw on top. `more` has options for uPlot. */
  constructor(box, linesOf, more = {}) {
    [this.#box, this.#chart, this.#linesOf, this.#more] = [box, new LineChart(box), linesOf, more];
  }

  /** The cells that it has room for. */
  get size() {
    return {
      columns: clamp(this.#box.clientWidth - AXIS_PIXELS.across, 16, 4096),
      bins: clamp(this.#box.clientHeight - AXIS_PIXELS.down, 16, 4096),
    };
  }

  show(raster, range, style) {
    [this.#raster, this.range, this.#palette] = [raster, range, paletteOf(raster.scale, style)];
    const { id, geometry } = state.stream;
    this.#chart.draw([id, geometry?.spacing], () => this.#options(), [
      [range.start, range.stop],
      [range.first_channel, range.last_channel],
    ]);
  }

  redraw() {
    this.#chart.redraw();
  }

  clear() {
    this.#chart.clear();
  }

  #options() {
    const grid = { show: false };
    const channels = () => [this.range.first_channel - 0.5, this.range.last_channel + 0.5];
    return {
      scales: {
        x: { time: false, range: () => [this.range.start, this.range.stop] },
        y: { dir: -1, range: channels },
      },
      axes: [
        timeAxis({ grid }),
        depthAxis("down", { size: 44, grid, label: depthTitle(state.stream) }),
      ],
      series: [{}, { paths: () => null, points: { show: false } }],
      cursor: this.#more.cursor ?? { x: false },
      hooks: {
        ...this.#more.hooks,
        draw: [(plot) => this.#drawCells(plot), (plot) => this.#drawLines(plot)],
      },
    };
  }

  #drawCells({ ctx: pen, bbox: { left, top, width, height } }) {
    const { start, stop, first_channel, last_channel } = this.range;
    const image = new ImageData(Math.max(Math.round(width), 1), Math.max(Math.round(height), 1));
    const slots = new Int32Array(image.width).map((_, x) =>
      this.#raster.slotAt(start + ((x + 0.5) / image.width) * (stop - start)),
    );
    const channels = { top: first_channel, bottom: last_channel + 1 };
    paint(image, this.#raster, slots, channels, this.#palette);
    Object.assign(this.#scratch, { width: image.width, height: image.height });
    this.#scratch.getContext("2d").putImageData(image, 0, 0);
    pen.drawImage(this.#scratch, left, top);
  }

  #drawLines(plot) {
    const { ctx: pen, bbox } = plot;
    pen.save();
    pen.beginPath();
    pen.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    pen.clip();
    const lines = state.event ? this.#linesOf() : [];
    for (const { points, colour = "#fff", dashes = [], weight = 1 } of lines) {
      pen.beginPath();
      for (const [sample, channel] of points)
        pen.lineTo(plot.valToPos(sample, "x", true), plot.valToPos(channel, "y", true));
      Object.assign(pen, { strokeStyle: colour, lineWidth: weight * devicePixelRatio });
      pen.setLineDash(dashes);
      pen.stroke();
    }
    pen.restore();
  }
}
