// What stands above the waterfall: the stream's name, its facts, and anything that is amiss.

import { byId, setText } from "./dom.js";
import { timeText } from "./fibre.js";
import { count, duration, hertz, plural } from "./format.js";
import { health } from "./health.js";
import { on, state } from "./state.js";

const NOTICE_SECONDS = 60;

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

on("stream", () => {
  const { stream } = state;
  const { advice, tone } = health(stream);
  const text = advice || noticeText(stream);
  if (document.title !== `${stream.id} · daswatch`) document.title = `${stream.id} · daswatch`;
  setText(byId("stream-name"), stream.id);
  setText(byId("stream-facts"), facts(stream).join(" · "));
  setText(byId("stream-state"), text);
  byId("stream-state").hidden = !text;
  byId("stream-state").classList.toggle("warning", !advice || tone === "warning");
});
