// A stream's settings and state, and accepting its level, resetting it and deleting it.

import { send, streamPath } from "../shared/api.js";
import { byId, element, fill, isOutdated, onSubmit, setText } from "../shared/dom.js";
import { bandText, bandsOf } from "../shared/fibre.js";
import { bytes, count, duration, hertz, plural } from "../shared/format.js";
import { health, referenceTrouble } from "../shared/health.js";
import { link } from "../shared/links.js";
import { announce, isShowing, may, on, state } from "../shared/state.js";
import { geometryOf } from "./geometry.js";

const [sensitivity, firstDepth, spacing, differentiate] = [
  "sensitivity",
  "first-depth",
  "spacing",
  "differentiate",
].map((name) => byId(`set-${name}`));

/** Run `work` when a form is submitted, and show what it says was done until the next edit. */
export function onSave(form, work) {
  const saved = form.querySelector(".saved");
  form.addEventListener("input", () => setText(saved, ""));
  on("link", () => [saved, form.querySelector(".problem")].forEach((node) => setText(node, "")));
  onSubmit(form, async (control) => {
    setText(saved, "");
    setText(saved, (await work(control)) ?? "");
    announce("edited");
  });
}

function historyText({ state: recording, error, reach, lost, archive_bytes: size }) {
  if (recording !== "recording") return recording === "off" ? "Off" : `Failing: ${error}`;
  const losses = Object.keys(lost).filter((what) => lost[what].count);
  const longest = Math.max(0, ...Object.values(reach).map(({ seconds }) => seconds));
  return `${duration(Math.round(longest))} kept, in ${bytes(size ?? 0)}${losses.length ? `. Some could not be kept: ${losses.join(", ")}` : ""}`;
}

function facts(stream) {
  const [bands, unwatched] = [bandsOf(stream), stream.level_shift?.unwatched_channels];
  const { word, advice } = health(stream);
  return {
    Health: advice || word,
    Fibre: `${plural(stream.channels, "channel")} at ${hertz(stream.sample_rate)}`,
    "Band energy": bands.length
      ? `${plural(bands.length, "band")}, ${bandText([bands[0][0], bands.at(-1)[1]])}, every ${duration(stream.band_window)}`
      : "Not kept",
    Reference:
      referenceTrouble(stream)?.advice ??
      `Learnt${unwatched ? `, but not for ${plural(unwatched, "channel")}` : ""}`,
    Model: stream.model
      ? `${stream.model}, version ${stream.model_version ?? "not yet running"}`
      : "None",
    History: historyText(stream.history),
    Backlog: `${plural(stream.backlog_frames, "frame")}, ${bytes(stream.backlog_bytes)}`,
    "Malformed frames": count(stream.dead_letters),
  };
}

function show() {
  if (!isShowing("setup")) return;
  const { stream } = state;
  const { geometry } = stream;
  for (const fieldset of document.querySelectorAll("#setup-page fieldset"))
    fieldset.disabled = !may("admin");
  const shown = facts(stream);
  if (isOutdated(byId("fixed"), shown))
    fill(
      byId("fixed"),
      ...Object.entries(shown).flatMap(([name, text]) => [
        element("dt", name),
        element("dd", text),
      ]),
    );
  if (
    !isOutdated(byId("settings-form"), [
      stream.created_ns,
      stream.sensitivity,
      geometry,
      stream.differentiate,
    ])
  )
    return;
  sensitivity.value = stream.sensitivity;
  differentiate.checked = stream.differentiate;
  [firstDepth.value, spacing.value] =
    geometry?.spacing != null ? [geometry.first_depth, geometry.spacing] : ["", ""];
  spacing.placeholder = geometry?.depths ? "Each channel has its own depth" : "Not known";
  byId("accept-first").value = 0;
  byId("accept-last").value =
    byId("accept-first").max =
    byId("accept-last").max =
      stream.channels - 1;
}

onSave(byId("settings-form"), async () => {
  const { stream } = state;
  const geometry = geometryOf(firstDepth, spacing);
  const keepsDepths = !geometry && stream.geometry?.depths;
  await send("PATCH", streamPath(stream.id), {
    sensitivity: sensitivity.valueAsNumber,
    differentiate: differentiate.checked,
    ...(!keepsDepths && { geometry }),
  });
  return "Saved";
});

onSave(byId("reference-form"), async () => {
  const [first_channel, last_channel] = ["first", "last"].map(
    (end) => byId(`accept-${end}`).valueAsNumber,
  );
  if (
    !confirm(
      `Take the present level of channels ${first_channel} to ${last_channel} as normal? A leak there would no longer be reported.`,
    )
  )
    return null;
  await send("POST", streamPath(state.stream.id, "/reference"), { first_channel, last_channel });
  return "Accepted";
});

onSave(byId("ending-form"), async ({ value }) => {
  const { id } = state.stream;
  if (value === "reset") {
    if (!confirm(`Reset “${id}”? What it hears now will be learnt as normal.`)) return null;
    await send("POST", streamPath(id, "/reset"));
    return "Reset";
  }
  const typed = prompt(
    `This deletes “${id}” with all of its history, for good. Type its name to go on.`,
  );
  if (typed === null) return null;
  if (typed.trim() !== id.trim()) throw new Error("That is not its name, so nothing was deleted.");
  await send("DELETE", streamPath(id));
  state.streams = state.streams.filter((stream) => stream.id !== id);
  location.hash = link({ view: "field" });
  return null;
});

on("page stream caller", show);
