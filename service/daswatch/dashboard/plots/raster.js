// Pictures that come as a byte a cell, and painting them.

import { INK } from "./canvas.js";
import { VIRIDIS, colourAt, levelOf, rgba } from "./colours.js";
import { clamp } from "../shared/format.js";

// The waterfall's colours begin a little below its background, which is then dark and has texture.
const FLOOR = { below: 3, least: -3, most: 6, share: 0.1, stride: 7 };

export function decode(base64) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(base64);
  const text = atob(base64);
  return new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
}

/** One answer of `columns` by `bins` cells. One with no columns has a `reason`. */
export class Raster {
  edges = [];

  constructor(answer) {
    Object.assign(this, answer, { values: decode(answer.values ?? "") });
    this.bins = this.edges.length - 1;
  }

  /** The column of a sample, or -1. */
  slotAt(sample) {
    const column = Math.floor((sample - this.start) / this.step);
    return column >= 0 && column < this.columns ? column : -1;
  }
}

/** The colours of the waterfall's columns in `slots`. Wide ones keep their peaks, so are brighter. */
export function waterfallStyle({ values, bins, scale }, slots, high) {
  const counts = new Uint32Array(256);
  for (const slot of slots)
    for (let bin = slot % FLOOR.stride; slot >= 0 && bin < bins; bin += FLOOR.stride)
      counts[values[slot * bins + bin]]++;
  let left = FLOOR.share * counts.subarray(1).reduce((sum, count) => sum + count);
  const quiet = counts.findIndex((count, byte) => byte && (left -= count) <= 0);
  const most = Math.min(FLOOR.most, high / 2);
  const low = clamp(Math.round(levelOf(quiet, scale)) - FLOOR.below, FLOOR.least, most);
  return { colours: VIRIDIS, low, high };
}

/** A pixel for each byte of `scale`, with `colours` spread from `low` to `high`. */
export function paletteOf(scale, { colours, low, high }) {
  const channels = new Uint8ClampedArray(4 * 256);
  channels.set(rgba(INK.silent));
  for (let byte = 1; byte < 256; byte++)
    channels.set(colourAt(colours, (levelOf(byte, scale) - low) / (high - low)), 4 * byte);
  return new Uint32Array(channels.buffer);
}

/** The bin in each row of pixels, or -1. Bins differ in width, and depths must stay true. */
function binsDown(edges, rows, { top, bottom }) {
  let bin = -1;
  return new Int32Array(rows).map((_, y) => {
    while (edges[bin + 1] <= top + ((y + 0.5) / rows) * (bottom - top)) bin++;
    return bin < edges.length - 1 ? bin : -1;
  });
}

/** Fill `image` with the column in `slots` at each x, and channels from `top` up to `bottom`. */
export function paint(image, { values, bins, edges }, slots, channels, palette) {
  const { width, height } = image;
  const pixels = new Uint32Array(image.data.buffer).fill(0);
  const down = binsDown(edges, height, channels);
  for (let y = 0; y < height; y++) {
    const [row, last] = [y * width, down[y]];
    if (last < 0) continue;
    if (last === down[y - 1]) {
      pixels.copyWithin(row, row - width, row);
      continue;
    }
    // Where bins outnumber rows, a row shows the highest of its bins.
    const first = down[y - 1] >= 0 ? down[y - 1] + 1 : edges[0] >= channels.top ? 0 : last;
    const until = y === height - 1 && edges.at(-1) <= channels.bottom ? bins - 1 : last;
    for (let x = 0; x < width; x++) {
      if (slots[x] < 0) continue;
      let byte = 0;
      for (let bin = first; bin <= until; bin++)
        byte = Math.max(byte, values[slots[x] * bins + bin]);
      pixels[row + x] = palette[byte];
    }
  }
}
