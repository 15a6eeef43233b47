// What stands above the waterfall: the stream's name, its facts, and anything that is amiss.

import { showAlarms } from "../alarms/list.js";
import { byId, element, fill, isOutdated, setText } from "../shared/dom.js";
import { timeText } from "../shared/fibre.js";
import { count, duration, hertz, plural } from "../shared/format.js";
import { health, troubles } from "../shared/health.js";
import { isShowing, on, state } from "../shared/state.js";

const NOTICE_SECONDS = 60;
const MOST_ALARMS = 2;

function facts(stream) {
  const lasting = (samples) => duration(samples / stream.sample_rate);
  return [
    `${plural(stream.channels, "channel")} at ${hertz(stream.sample_rate)}`,
    stream.differentiate && "differenced along the fibre",
    stream.model ? `model ${stream.model}` : "no model",
    stream.dead_channels.length && plural(stream.dead_channels.length, "dead channel"),
    stream.samples_imputed && `${plural(stream.samples_imputed, "sample")} filled`,
    stream.samples_lost && `${lasting(stream.samples_lost)} lost`,
    stream.dead_letters && `${count(stream.dead_letters)} malformed`,
  ].filter(Boolean);
}

/** The pipeline's latest word on the sender, such as a jump of its clock, while that is news. */
function noticeText(stream) {
  const notice = stream.notices.at(-1);
  const isNews =
    notice && stream.received_samples - notice.sample < NOTICE_SECONDS * stream.sample_rate;
  return isNews ? `At ${timeText(stream, notice.sample, null, 0)}: ${notice.message}` : "";
}

function show() {
  if (!isShowing("well")) return;
  const { stream, alarms } = state;
  const { mark, word, tone } = health(stream);
  setText(byId("stream-name"), stream.id);
  setText(byId("stream-health"), `${mark} ${word}`);
  byId("stream-health").className = `health ${tone}`;
  setText(byId("stream-facts"), facts(stream).join(" · "));
  const notes = [...troubles(stream), { tone: "wait", advice: noticeText(stream) }].filter(
    ({ advice }) => advice,
  );
  if (isOutdated(byId("stream-state"), notes))
    fill(
      byId("stream-state"),
      ...notes.map((note) => element(`p.callout.${note.tone}`, note.advice)),
    );
  const waiting = alarms?.waiting.filter((alarm) => alarm.stream === stream.id) ?? [];
  showAlarms(byId("stream-alarms"), waiting.slice(0, MOST_ALARMS));
}

on("page stream alarms zone", show);
