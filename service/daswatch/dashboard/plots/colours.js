// The colour scales. Viridis (van der Walt and Smith, CC0) is perceptually uniform and rises
// steadily in lightness, so that it reads the same with any colour vision.

import { clamp } from "../shared/format.js";

/** Red, green, blue and alpha, from six hexadecimal digits. */
export function rgba(hex) {
  return [...hex.match(/\w\w/g).map((pair) => parseInt(pair, 16)), 255];
}

const ramp = (text) => text.split(/\s+/).map(rgba);

export const VIRIDIS = ramp(`440154 48186a 472d7b 424086 3b528b 33638d 2c728e 26828e 21918c
  1fa088 28ae80 3fbc73 5ec962 84d44b addc30 d8e219 fde725`);
// For values with a sign: dark at zero, blue below it and orange above.
export const DIVERGING = ramp("c4e6ff 62aef0 2c6cb0 1c3658 14171d 55301c b05a1e f0993a ffe7a8");

/** The colour at `share` of the way up a ramp. */
export function colourAt(colours, share) {
  const place = clamp(share, 0, 1) * (colours.length - 1);
  const below = Math.min(Math.floor(place), colours.length - 2);
  const [low, high] = [colours[below], colours[below + 1]];
  return low.map((value, i) => value + (place - below) * (high[i] - value));
}

/** The value that a byte of a picture stands for. Bytes 1 to 255 span the service's scale. */
export function levelOf(byte, scale) {
  return scale.low + ((byte - 1) / 254) * (scale.high - scale.low);
}
