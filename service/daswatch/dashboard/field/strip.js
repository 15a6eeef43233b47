// A well's last 24 hours, in a strip with a cell for each quarter of an hour.

import { INK, prepare } from "../plots/canvas.js";
import { element, percent, styled } from "../shared/dom.js";
import { clamp, duration, multiples, signed } from "../shared/format.js";
import { link } from "../shared/links.js";
import { DAY, calendar, offsetAt } from "../shared/time.js";

const HIGHEST_DB = 40;
const WATCHED = 0.9; // a cell with less of its samples is marked
const TICK_SECONDS = 4 * 3600;
const TICK_PIXELS = 50; // that its text may need
const CELLS_AROUND = 2; // that a click shows on each side of its cell

/** What is left clear shows the hatching behind. The size is given, as measuring 200 would be slow. */
export function drawStrip(canvas, day, size) {
  const { pen, width, height } = prepare(canvas, size);
  const floor = height - 5;
  const bar = (colour, i, top, length, gap = 0) => {
    const [left, right] = [i, i + 1].map((edge) => Math.round((edge * width) / day.seen.length));
    pen.fillStyle = colour;
    pen.fillRect(left, top, Math.max(right - left - gap, 1), length);
  };
  day?.seen.forEach((seen, i) => {
    const unseen = seen < WATCHED ? Math.max(Math.round(height * (1 - seen)), 4) : 0;
    if (seen > 0) bar(INK.raised, i, unseen, height);
    const peak = day.severity_db[i];
    const length = Math.round(2 + (floor - 3) * clamp(peak / HIGHEST_DB, 0, 1));
    if (peak !== null) bar(INK.muted, i, floor - length, length, 1);
    if (day.level_shift[i]) bar(INK.warning, i, floor + 1, 4);
  });
}

/** The strip in words, for those who cannot see it. */
export function stripText(day, cellSeconds) {
  if (!day) return "No data in the last 24 hours";
  const watched = cellSeconds * day.seen.reduce((sum, share) => sum + share, 0);
  const peaks = day.severity_db.filter((peak) => peak !== null);
  return [
    `${duration(Math.round(watched / 60) * 60)} of data in the last 24 hours`,
    peaks.length && `strongest event ${signed(Math.max(...peaks))} dB`,
    day.level_shift.includes(true) && "a level shift",
  ]
    .filter(Boolean)
    .join(", ");
}

/** A link to the whole day, or to the hour around `share` of the way along the strip. */
export function stripLink(stream, day, share = null) {
  const layer = stream.logs ? "change" : null;
  if (share === null || !day) return link({ stream: stream.id, layer, seconds: DAY });
  const edge = (i) => day.edges[clamp(Math.floor(share * day.seen.length) + i, 0, day.seen.length)];
  const [start, stop] = [edge(-CELLS_AROUND), edge(CELLS_AROUND + 1)];
  return start < stop ? link({ stream: stream.id, layer, start, stop }) : stripLink(stream, day);
}

export function hourTicks(start, width) {
  const offset = offsetAt(start);
  const last = start + offset + DAY * (1 - TICK_PIXELS / width);
  return multiples(start + offset, last, TICK_SECONDS).map((shown) =>
    styled(element("span", calendar(shown - offset).time.slice(0, 5)), {
      left: percent((shown - offset - start) / DAY),
    }),
  );
}
