// The picture itself, and its colour bar.

import { slotsAcross } from "../plots/canvas.js";
import { DIVERGING, VIRIDIS, colourAt } from "../plots/colours.js";
import { paint, paletteOf, waterfallStyle } from "../plots/raster.js";
import { byId, isOutdated, setText } from "../shared/dom.js";
import { multiples, roundStep, short, signed } from "../shared/format.js";
import { showTicks } from "./axes.js";

const canvas = byId("picture");
let palette = null;
let image = null;

function styleOf(layer, picture, slots, reach) {
  if (layer === "waterfall")
    return { ...waterfallStyle(picture, slots, reach), title: "dB above usual level" };
  const whole = { low: picture.scale.low, high: picture.scale.high };
  return {
    change: { colours: DIVERGING, low: -reach, high: reach, title: "dB against the reference" },
    energy: { colours: VIRIDIS, ...whole, title: "Band energy, dB re 1 unit²" },
    low: { colours: DIVERGING, ...whole, title: "Low frequency, in the input's units" },
    samples: { colours: DIVERGING, ...whole, title: "Samples, less each channel's mean" },
  }[layer];
}

function showColourBar({ colours, low, high, title }, unit) {
  const bar = new ImageData(1, 256);
  for (let y = 0; y < 256; y++) bar.data.set(colourAt(colours, 1 - y / 255), 4 * y);
  byId("colour-bar").getContext("2d").putImageData(bar, 0, 0);
  const step = roundStep((high - low) / 7);
  const levels = multiples(low, high, step);
  // There is room for short numbers only, so the title takes a large or a small power of ten.
  const factor = unit || (step >= 1 && step <= 20) ? 1 : 10 ** Math.floor(Math.log10(step) + 1e-9);
  const text = (level) => (unit ? signed(level) : short(level / factor));
  showTicks(
    byId("colour-ticks"),
    levels.map((level) => [(high - level) / (high - low), text(level)]),
  );
  setText(byId("colour-title"), factor === 1 ? title : `${title} (× ${short(factor)})`);
}

/** `reach` is the level in dB at which the colours of a relative layer end. */
export function drawPicture(view, { layer, picture }, reach) {
  const [width, height] = [view.width, Math.max(canvas.clientHeight, 1)];
  if (image?.width !== width || image.height !== height) {
    [canvas.width, canvas.height] = [width, height];
    image = new ImageData(width, height);
  }
  const { scale } = picture;
  byId("colour-axis").classList.toggle("blank", !scale);
  const slots = slotsAcross(view, picture);
  const style = scale && styleOf(layer, picture, slots, reach);
  if (scale && isOutdated(canvas, [layer, scale, style.low, style.high])) {
    palette = paletteOf(scale, style);
    showColourBar(style, scale.unit);
  }
  paint(image, picture, slots, view, palette);
  canvas.getContext("2d").putImageData(image, 0, 0);
}
