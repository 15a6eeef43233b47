// A rule as the fields of its form, and back.

import { byId, element, fill } from "../shared/dom.js";
import { KINDS, kindText } from "../shared/events.js";
import { isUnnamed } from "../shared/fibre.js";
import { state } from "../shared/state.js";

const SUBJECTS = ["kinds", "band", "silent_seconds"];
const NUMBERS = [
  "min_severity_db",
  "min_events",
  "within_seconds",
  "silent_seconds",
  "min_seconds",
  "clear_seconds",
];
const EVERY_DESTINATION = "*";

const field = (name) => byId(`rule-${name}`);
let source = null; // a member that the form has no field for, and keeps

function showSubject() {
  for (const node of byId("rule-form").querySelectorAll("[data-for]"))
    node.hidden = !node.dataset.for.split(" ").includes(field("subject").value);
}

/** A tick box for each name that is offered or already chosen. */
function offer(name, offered, chosen = [], textOf = String) {
  const box = (value) =>
    Object.assign(element("input"), { type: "checkbox", value, checked: chosen.includes(value) });
  const labels = [...new Set([...offered, ...chosen])].map((value) =>
    element("label.clipped", box(value), textOf(value)),
  );
  fill(field(name), ...labels, !labels.length && element("span.muted", "None is named yet"));
}

export function showRule(rule, destinations, classes) {
  field("name").value = rule.name ?? "";
  field("name").readOnly = "name" in rule;
  field("subject").value = SUBJECTS.find((name) => name in rule) ?? "kinds";
  for (const name of NUMBERS) field(name).value = rule[name] ?? "";
  for (const name of ["hz", "above_db"]) field(name).value = rule.band?.[name] ?? "";
  [field("from").value, field("to").value] = rule.depths ?? ["", ""];
  field("detail").value = rule.detail ? JSON.stringify(rule.detail) : "";
  field("priority").value = rule.priority ?? "medium";
  field("enabled").checked = rule.enabled ?? true;
  source = rule.source ?? null;
  const zones = state.streams.flatMap((stream) => stream.zones.filter((zone) => !isUnnamed(zone)));
  offer("kinds", [...KINDS, ...classes], rule.kinds, kindText);
  offer(
    "streams",
    state.streams.map(({ id }) => id),
    rule.streams,
  );
  offer(
    "zones",
    zones.map(({ name }) => name),
    rule.zones,
  );
  offer(
    "notify",
    [EVERY_DESTINATION, ...destinations],
    rule.notify ?? [EVERY_DESTINATION],
    (name) => (name === EVERY_DESTINATION ? "every destination" : name),
  );
  showSubject();
}

const isInUse = (name) => !field(name).closest("[data-for][hidden]");
const number = (name) => (isInUse(name) && field(name).value ? field(name).valueAsNumber : null);
const ticked = (name) =>
  isInUse(name) ? [...field(name).querySelectorAll(":checked")].map(({ value }) => value) : [];
const someTicked = (name) => (ticked(name).length ? ticked(name) : null);

function detail() {
  const text = isInUse("detail") && field("detail").value.trim();
  try {
    return text ? JSON.parse(text) : null;
  } catch {
    throw new Error('The detail must be JSON, such as {"extent": "local"}.');
  }
}

/** The rule as the API takes it. */
export function ruleInForm() {
  const subject = field("subject").value;
  const [depths, band] = [
    [number("from"), number("to")],
    { hz: number("hz"), above_db: number("above_db") },
  ];
  if (subject === "kinds" && !someTicked("kinds"))
    throw new Error("Tick at least one kind of event.");
  if (subject === "band" && Object.values(band).includes(null))
    throw new Error("Give a frequency and a level.");
  if (subject === "silent_seconds" && !number(subject))
    throw new Error("Say how long a silence may last.");
  if ((depths[0] === null) !== (depths[1] === null))
    throw new Error("Give both depths, or neither.");
  return {
    ...Object.fromEntries(NUMBERS.map((name) => [name, number(name)])),
    ...Object.fromEntries(["kinds", "streams", "zones"].map((name) => [name, someTicked(name)])),
    band: subject === "band" ? band : null,
    depths: depths[0] === null ? null : depths,
    detail: detail(),
    source: subject === "kinds" ? source : null,
    priority: field("priority").value,
    notify: ticked("notify"),
    enabled: field("enabled").checked,
  };
}

field("subject").onchange = showSubject;
