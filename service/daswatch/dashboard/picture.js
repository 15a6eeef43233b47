// The waterfall itself, and its colour bar.

import { INK } from "./canvas.js";
import { colourAt, levelOf, rgba } from "./colours.js";
import { byId, isOutdated } from "./dom.js";
import { multiples, roundStep, signed } from "./format.js";
import { showTicks } from "./axes.js";

// A little below the usual level, so that quiet fibre is dark and still has texture.
const LOWEST_DB = -3;

const canvas = byId("picture");
const palette = new Uint32Array(256); // a pixel for each byte
let image = null;

function setScale(scale, highest) {
  const shareOf = (level) => (level - LOWEST_DB) / (highest - LOWEST_DB);
  const channels = new Uint8ClampedArray(palette.buffer);
  channels.set(rgba(INK.silent));
  for (let byte = 1; byte < 256; byte++)
    channels.set(colourAt(shareOf(levelOf(byte, scale))), 4 * byte);

  const bar = new ImageData(1, 256);
  for (let y = 0; y < 256; y++) bar.data.set(colourAt(1 - y / 255), 4 * y);
  byId("colour-bar").getContext("2d").putImageData(bar, 0, 0);
  const levels = multiples(LOWEST_DB, highest, roundStep((highest - LOWEST_DB) / 7));
  showTicks(
    byId("colour-ticks"),
    levels.map((level) => [1 - shareOf(level), signed(level)]),
  );
}

/** The bin in each row of pixels. Bins differ in width by a channel, and depths must stay true. */
function binsDown(edges, rows) {
  let bin = 0;
  return new Int32Array(rows).map((_, y) => {
    while (edges[bin + 1] <= ((y + 0.5) / rows) * edges.at(-1)) bin++;
    return bin;
  });
}

export function drawPicture({ columns }, slots, highest) {
  const [width, height] = [slots.length, Math.max(canvas.clientHeight, 1)];
  if (image?.width !== width || image.height !== height) {
    [canvas.width, canvas.height] = [width, height];
    image = new ImageData(width, height);
  }
  const pixels = new Uint32Array(image.data.buffer);
  if (columns.scale && isOutdated(canvas, [columns.scale, highest]))
    setScale(columns.scale, highest);
  const { values, bins } = columns;
  const down = binsDown(columns.edges, height);
  for (let y = 0; y < height; y++) {
    const row = y * width;
    if (down[y] === down[y - 1]) {
      pixels.copyWithin(row, row - width, row);
      continue;
    }
    // Where bins outnumber rows, a row shows the loudest of its bins.
    const [first, last] = [(down[y - 1] ?? -1) + 1, y === height - 1 ? bins - 1 : down[y]];
    for (let x = 0; x < width; x++) {
      const cell = slots[x] * bins;
      let byte = 0;
      for (let bin = first; cell >= 0 && bin <= last; bin++)
        byte = Math.max(byte, values[cell + bin]);
      pixels[row + x] = slots[x] < 0 ? 0 : palette[byte];
    }
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
}
