// How a stream is doing, in a word and in a sentence.

import { bytes, duration, plural } from "./format.js";

const QUIET_SECONDS = 3;
const BEHIND_SECONDS = 5;

export function isReceiving(stream) {
  return stream.backlog_frames > 0 || (stream.last_frame_age ?? Infinity) < QUIET_SECONDS;
}

function warmUpText(stream) {
  const needs = `The detector is learning what is normal on this fibre from ${duration(
    stream.warmup / stream.sample_rate,
  )} of samples.`;
  return `Warming up. ${needs} They are judged as soon as it has.`;
}

/** `mark` and `word` for the list, `advice` for above the waterfall, and a `tone` for both. */
export function health(stream) {
  const waiting = `${plural(stream.backlog_frames, "frame")} (${bytes(stream.backlog_bytes)})`;
  const behind = (stream.next_sample + stream.counter_offset - stream.received_samples) / stream.sample_rate;
  const verdict = (mark, word, tone = "", advice = "") => ({ mark, word, tone, advice });
  if (stream.error) return verdict("▲", "Error", "warning", `Error: ${stream.error}`);
  if (stream.backlog_frames && !stream.worker) {
    const advice = `No worker has taken this stream, and ${waiting} wait. Is "daswatch worker" running?`;
    return verdict("▲", "No worker", "warning", advice);
  }
  if (stream.last_frame_age === null) return verdict("○", "No frames");
  if (stream.warming_up) return verdict("◐", "Warming up", "good", warmUpText(stream));
  if (stream.backlog_frames > 1 && behind > BEHIND_SECONDS) return verdict("▲", "Behind", "warning");
  return isReceiving(stream) ? verdict("●", "Live", "good") : verdict("■", "Idle");
}
