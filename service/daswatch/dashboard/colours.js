// The colour scale: viridis (van der Walt and Smith, CC0), which is perceptually uniform and
// rises steadily in lightness, so that it reads the same with any colour vision.

import { clamp } from "./format.js";

const VIRIDIS = `440154 48186a 472d7b 424086 3b528b 33638d 2c728e 26828e 21918c
  1fa088 28ae80 3fbc73 5ec962 84d44b addc30 d8e219 fde725`.split(/\s+/);

/** Red, green, blue and alpha, from six hexadecimal digits. */
export function rgba(hex) {
  return [...hex.match(/\w\w/g).map((pair) => parseInt(pair, 16)), 255];
}

/** The colour at `share` of the way up the scale. */
export function colourAt(share) {
  const place = clamp(share, 0, 1) * (VIRIDIS.length - 1);
  const below = Math.min(Math.floor(place), VIRIDIS.length - 2);
  const [low, high] = [rgba(VIRIDIS[below]), rgba(VIRIDIS[below + 1])];
  return low.map((value, i) => value + (place - below) * (high[i] - value));
}

/** The level that a byte of the waterfall stands for. Bytes 1 to 255 span the service's scale. */
export function levelOf(byte, scale) {
  return scale.low + ((byte - 1) / 254) * (scale.high - scale.low);
}
