// A well's last 24 hours, in a strip with a cell for each quarter of an hour.

import { INK, hatch, prepare } from "../plots/canvas.js";
import { element, percent, styled } from "../shared/dom.js";
import { clamp, duration, multiples, signed } from "../shared/format.js";
import { link } from "../shared/links.js";
import { DAY, calendar, offsetAt } from "../shared/time.js";

const HIGHEST_DB = 40;
const WATCHED = 0.9; // a cell with less of its samples is marked
const TICK_SECONDS = 4 * 3600;
const LAST_ROOMY = 0.85; // of the strip. A later tick has its text on its left
const CELLS_AROUND = 2; // that a click shows on each side of its cell

export function drawStrip(canvas, day) {
  const { pen, width, height } = prepare(canvas);
  const floor = height - 5;
  const cells = day?.seen ?? [0];
  const bar = (i, top, size, gap = 0) => {
    const [left, right] = [i, i + 1].map((edge) => Math.round((edge * width) / cells.length));
    pen.fillRect(left, top, Math.max(right - left - gap, 1), size);
  };
  cells.forEach((seen, i) => {
    pen.fillStyle = INK.raised;
    if (seen > 0) bar(i, 0, height);
    Object.assign(pen, { fillStyle: hatch(pen), globalAlpha: 0.4 });
    if (seen < WATCHED) bar(i, 0, Math.max(Math.round(height * (1 - seen)), 4));
    Object.assign(pen, { fillStyle: INK.muted, globalAlpha: 1 });
    const peak = day?.severity_db[i];
    const size = Math.round(2 + (floor - 3) * clamp(peak / HIGHEST_DB, 0, 1));
    if (peak != null) bar(i, floor - size, size, 1);
    pen.fillStyle = INK.warning;
    if (day?.level_shift[i]) bar(i, floor + 1, 4);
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

export function hourTicks(start) {
  const offset = offsetAt(start);
  return multiples(start + offset, start + offset + DAY - 1, TICK_SECONDS).map((shown) => {
    const [text, share] = [calendar(shown - offset).time.slice(0, 5), (shown - offset - start) / DAY];
    return share > LAST_ROOMY
      ? styled(element("span.late", text), { right: percent(1 - share) })
      : styled(element("span", text), { left: percent(share) });
  });
}
