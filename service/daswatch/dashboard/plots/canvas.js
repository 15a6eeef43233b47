// What the drawings share: their colours, and a canvas that is sharp at any pixel density.

const style = getComputedStyle(document.documentElement);
const NAMES = ["page", "line", "raised", "text", "muted", "accent", "warning", "label", "silent"];

export const INK = Object.fromEntries(
  NAMES.map((name) => [name, style.getPropertyValue(`--${name}`).trim()]),
);
export const FONT = `11px ${style.fontFamily}`;

/** A cleared context that measures in CSS pixels, with the canvas's size in them. */
export function prepare(canvas, [width, height] = [canvas.clientWidth, canvas.clientHeight]) {
  const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down)
    [canvas.width, canvas.height] = [across, down];
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  Object.assign(pen, { font: FONT, textAlign: "left", textBaseline: "middle", lineWidth: 1 });
  return { pen, width, height };
}

/** For each pixel across the view, the slot of its column in `picture`, or -1. */
export function slotsAcross(view, picture) {
  return new Int32Array(view.width).map((_, x) => picture.slotAt(view.sampleAt(x + 0.5)));
}

let hatching = null;

/** The pattern that stands for no data. */
export function hatch(pen) {
  if (hatching) return hatching;
  const tile = Object.assign(document.createElement("canvas"), { width: 6, height: 6 });
  const brush = tile.getContext("2d");
  brush.fillStyle = INK.page;
  brush.fillRect(0, 0, 6, 6);
  brush.fillStyle = INK.muted;
  for (let i = 0; i < 6; i++) brush.fillRect(i, 5 - i, 1, 1);
  return (hatching = pen.createPattern(tile, "repeat"));
}

/** The runs of pixels, as [left, right], on which `test` holds of the slot. */
export function runs(slots, test) {
  const found = [];
  slots.forEach((slot, x) => {
    if (slot < 0 || !test(slot)) return;
    if (found.at(-1)?.[1] === x) found.at(-1)[1]++;
    else found.push([x, x + 1]);
  });
  return found;
}
