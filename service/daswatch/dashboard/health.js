// How a stream is doing, in a word and in a sentence.

import { bytes, duration, plural } from "./format.js";

const QUIET_SECONDS = 3;
const BEHIND_SECONDS = 5;
const STRAINED_SECONDS = 0.25;
const STRAINED_REST_MS = 2000;
const USUAL_BYTES_A_VALUE = 4;

export function isReceiving(stream) {
  return stream.backlog_frames > 0 || (stream.last_frame_age ?? Infinity) < QUIET_SECONDS;
}

/** About how much sample time waits for the worker, beyond a frame that it has in hand. */
function secondsBehind(stream) {
  if (stream.backlog_frames <= 1) return 0;
  return stream.backlog_bytes / (USUAL_BYTES_A_VALUE * stream.channels * stream.sample_rate);
}

/** The rest between repaints. A worker that has fallen behind may need the browser's processor. */
export function paced(stream, usual) {
  return secondsBehind(stream) > STRAINED_SECONDS ? STRAINED_REST_MS : usual;
}

function warmUpText(stream) {
  const needed = duration(stream.warmup / stream.sample_rate);
  return `Warming up. The detector needs ${needed} of samples to learn what is normal here.`;
}

/** `mark` and `word` for the list, `advice` for above the waterfall, and a `tone` for both. */
export function health(stream) {
  const waiting = `${plural(stream.backlog_frames, "frame")} (${bytes(stream.backlog_bytes)})`;
  const verdict = (mark, word, tone = "", advice = "") => ({ mark, word, tone, advice });
  if (stream.error) return verdict("▲", "Error", "warning", `Error: ${stream.error}`);
  if (stream.backlog_frames && !stream.worker) {
    const advice = `Waiting for a worker, with ${waiting}. If this lasts, start “daswatch worker”.`;
    return verdict("▲", "No worker", "warning", advice);
  }
  if (stream.last_frame_age === null) return verdict("○", "No frames");
  if (stream.warming_up) return verdict("◐", "Warming up", "good", warmUpText(stream));
  if (secondsBehind(stream) > BEHIND_SECONDS) return verdict("▲", "Behind", "warning");
  return isReceiving(stream) ? verdict("●", "Live", "good") : verdict("■", "Idle");
}
