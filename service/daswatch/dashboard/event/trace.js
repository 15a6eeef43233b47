// One channel of the clip: its trace, its spectrum, and its sound.

import { INK } from "../plots/canvas.js";
import { LineChart, axis, line, timeAxis } from "../plots/lines.js";
import { get, streamPath } from "../shared/api.js";
import { byId, setText } from "../shared/dom.js";
import { pathOf } from "../shared/events.js";
import { depthAt } from "../shared/fibre.js";
import { clamp, count, short } from "../shared/format.js";
import { state } from "../shared/state.js";
import { welch } from "./spectrum.js";

const MOST_SAMPLES = 1 << 19;
const SEGMENT = { least: 16, most: 1024 };
// A slower stream is played faster, to bring it within hearing. Browsers need at least 3 kHz.
const AUDIBLE_RATE = 1000;
const PLAYED_RATES = { least: 4000, most: 96_000 };
const LOUDNESS = 0.5;

const [trace, spectrum] = [new LineChart(byId("trace")), new LineChart(byId("spectrum"))];
let values = null; // less their mean, and 0 where they are missing
let asking = null;
let audio = null;

/** The samples in which the event was on a channel, within a range. */
function during(event, channel, { start, stop }) {
  let [first, last] = [event.start_sample, event.stop_sample];
  const path = pathOf(event);
  if (path.length > 2) {
    const [nearest] = path.toSorted(
      (a, b) => Math.abs(a[1] - channel) - Math.abs(b[1] - channel),
    )[0];
    const reach = (last - first) / 10;
    // The source may pass this channel outside the range.
    if (start < nearest && nearest < stop)
      [first, last] = [Math.max(nearest - reach, first), Math.min(nearest + reach, last)];
  }
  const from = clamp(Math.round(first), start, Math.max(stop - SEGMENT.least, start));
  return [from, clamp(Math.round(last), Math.min(from + SEGMENT.least, stop), stop)];
}

function showSpectrum(range, channel) {
  const {
    event,
    stream: { sample_rate: rate },
  } = state;
  const [from, to] = during(event, channel, range).map((sample) => sample - range.start);
  const length = clamp(2 ** Math.floor(Math.log2((to - from) / 4)), SEGMENT.least, SEGMENT.most);
  const before = values.subarray(0, clamp(event.start_sample - range.start, 0, from));
  const hertz = Array.from({ length: length / 2 - 1 }, (_, k) => ((k + 1) * rate) / length);
  byId("before-key").hidden = before.length < length;
  const options = () => ({
    scales: { x: { time: false, range: [0, rate / 2] } },
    axes: [
      axis({ size: 22, label: "Hz" }),
      axis({ size: 36, space: 26, label: "dB re 1 unit²/Hz" }),
    ],
    series: [{}, line(INK.muted, { dash: [3, 2], width: 1 }), line(INK.accent)],
  });
  spectrum.draw(rate, options, [
    hertz,
    welch(before, rate, length),
    welch(values.subarray(from, to), rate, length),
  ]);
}

const traceOptions = () => ({
  scales: { x: { time: false } },
  axes: [timeAxis(), axis({ size: 58, space: 26 })],
  series: [{}, line(INK.accent, { width: 1 })],
});

export async function showTrace(range, channel, signal) {
  const { stream } = state;
  const query = {
    start: range.start,
    stop: Math.min(range.stop, range.start + MOST_SAMPLES),
    first_channel: channel,
    last_channel: channel,
  };
  Object.assign(byId("trace-channel"), {
    min: range.first_channel,
    max: range.last_channel,
    value: channel,
  });
  asking = query;
  const answer = await get(streamPath(stream.id, "/samples"), query, signal).catch((error) => ({
    error,
  }));
  if (asking !== query || signal.aborted) return;
  clearTrace();
  if (answer.error) return setText(byId("trace-problem"), answer.error.message);
  const samples = answer.samples.map(([value]) => value);
  const known = samples.filter((value) => value !== null);
  const mean = known.reduce((sum, value) => sum + value, 0) / known.length;
  values = Float64Array.from(samples, (value) => (value === null ? 0 : value - mean));
  setText(byId("trace-facts"), stream.geometry ? `at ${count(depthAt(stream, channel))} m` : "");
  trace.draw(null, traceOptions, [samples.map((_, i) => answer.start + i), samples]);
  showSpectrum(answer, channel);
}

export function clearTrace() {
  values = null;
  trace.clear();
  spectrum.clear();
  setText(byId("trace-problem"), "");
  silence();
}

const speed = ({ sample_rate: rate }) =>
  rate < AUDIBLE_RATE
    ? Math.ceil(PLAYED_RATES.least / rate)
    : Math.min(PLAYED_RATES.most / rate, 1);

function silence() {
  audio?.close();
  audio = null;
  const times = state.stream ? speed(state.stream) : 1;
  setText(byId("listen"), times === 1 ? "Listen" : `Listen at ×${short(times)}`);
}

function play() {
  const rate = state.stream.sample_rate * speed(state.stream);
  const peak = values.reduce((most, value) => Math.max(most, Math.abs(value)), 0) || 1;
  audio = new AudioContext();
  const sampleRate = Math.max(rate, PLAYED_RATES.least);
  const buffer = new AudioBuffer({ length: values.length, sampleRate });
  buffer.copyToChannel(
    Float32Array.from(values, (value) => (LOUDNESS * value) / peak),
    0,
  );
  const source = new AudioBufferSourceNode(audio, { buffer, playbackRate: rate / sampleRate });
  source.onended = () => source.context === audio && silence();
  source.connect(audio.destination);
  source.start();
  setText(byId("listen"), "Stop");
}

byId("listen").onclick = () => (audio || !values?.length ? silence() : play());
