// How a stream is doing, and what it cannot see.

import { timeText } from "./fibre.js";
import { bytes, duration, plural } from "./format.js";

const QUIET_SECONDS = 3;
const SILENT_SECONDS = 120; // a sender of one-minute files is idle for less
const BEHIND_SECONDS = 5;
const LATE_SECONDS = 300;
const STRAINED_SECONDS = 0.25;
const STRAINED_REST_MS = 2000;
const USUAL_BYTES_A_VALUE = 4;

export const COMPILING =
  "On its first run a worker compiles its kernels, which takes a minute or more.";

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
  return secondsBehind(stream) > STRAINED_SECONDS ? Math.max(usual, STRAINED_REST_MS) : usual;
}

const MARKS = { bad: "▲", wait: "◐", idle: "■", good: "●" };
const verdict = (tone, word, advice = "") => ({ tone, word, advice, mark: MARKS[tone] });

/** Why the stream's latest samples are not being judged, or null if they are. */
function stoppage(stream) {
  if (stream.error) return verdict("bad", "Error", `Error: ${stream.error}`);
  const age = duration(Math.round(stream.last_frame_age));
  const waiting = `${plural(stream.backlog_frames, "frame")} (${bytes(stream.backlog_bytes)})`;
  if (stream.backlog_frames && !stream.received_samples) {
    const advice = `Starting, with ${waiting} waiting. ${COMPILING}`;
    return verdict(
      "wait",
      "Starting",
      stream.worker ? advice : `${advice} If this lasts, start “daswatch worker”.`,
    );
  }
  if (stream.backlog_frames && !stream.worker)
    return verdict(
      "bad",
      "No worker",
      `Waiting for a worker, with ${waiting}. If this lasts, start “daswatch worker”.`,
    );
  if (stream.last_frame_age === null) return verdict("idle", "No frames", "No frame has come yet.");
  if (stream.last_frame_age > SILENT_SECONDS && !stream.backlog_frames)
    return verdict("bad", "Silent", `No frame has come for ${age}, so nothing is being watched.`);
  if (stream.warming_up) {
    const needed = duration(stream.warmup / stream.sample_rate);
    return verdict(
      "wait",
      "Warming up",
      `Warming up. The detector needs ${needed} of samples to learn what is normal here.`,
    );
  }
  if (2 * stream.dead_channels.length > stream.channels)
    return verdict(
      "bad",
      "Blind",
      `${plural(stream.dead_channels.length, "channel")} of ${stream.channels} are dead.`,
    );
  if (secondsBehind(stream) > BEHIND_SECONDS)
    return verdict("bad", "Behind", `The worker is about ${duration(Number(secondsBehind(stream).toPrecision(2)))} behind: ${waiting} are not judged yet.`);
  return null;
}

/** Why a slow change would go unseen, or null if it would be seen. */
export function referenceTrouble({ level_shift: status }) {
  if (!status || status.state === "watching") return null;
  const [tone, word, opening] = {
    learning: ["wait", "Learning", "The reference is still being learnt"],
    provisional: ["wait", "Learning", "The reference is still being learnt"],
    blind: ["bad", "Blind", "Slow changes cannot be seen"],
    off: ["idle", "No level watch", "Slow changes are not watched"],
  }[status.state];
  return verdict(tone, word, `${opening}: ${status.reason}.`);
}

function historyTrouble({ history }) {
  if (history?.state === "failing")
    return verdict("bad", "Not recording", `History is not being recorded: ${history.error}`);
  if (history?.state === "recording" && history.lag_seconds > LATE_SECONDS)
    return verdict(
      "bad",
      "Not recording",
      `History is ${duration(Math.round(history.lag_seconds))} behind, so alarms may come late.`,
    );
  if (history?.state === "off")
    return verdict(
      "idle",
      "No history",
      "History is off, so only the latest events and minutes are kept, and there are no alarms, clips or reviews.",
    );
  return null;
}

/** All that keeps the stream from being watched in full, the gravest first. */
export function troubles(stream) {
  const stopped = stoppage(stream);
  const found = [stopped, !stopped && referenceTrouble(stream), historyTrouble(stream)];
  return found.filter(Boolean).sort((a, b) => (b.tone === "bad") - (a.tone === "bad"));
}

/** A `mark` and a `word`, with a `tone` for both. Only a stream that sees everything is good. */
export function health(stream) {
  const [first] = troubles(stream);
  const isIdle = !stoppage(stream) && !isReceiving(stream);
  if (isIdle && first?.tone !== "bad") return verdict("idle", "Idle");
  return first ?? verdict("good", "Live");
}

/** What to say in place of a list of events that is empty. */
export function nothingFoundText(stream) {
  const causes = troubles(stream).map(({ advice }) => advice);
  if (!stream.processed_samples || stream.warming_up)
    return ["Nothing has been judged yet.", ...causes].join(" ");
  if (!stoppage(stream) && !isReceiving(stream))
    causes.unshift(`No frame has come for ${duration(Math.round(stream.last_frame_age))}.`);
  if (!causes.length) return "No events yet.";
  const until = timeText(stream, stream.processed_samples, null, 0);
  return [`Nothing was found up to ${until}.`, ...causes].join(" ");
}
