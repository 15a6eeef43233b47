// The list of rules and of destinations, and saving a rule or trying it on history.

import { HISTORY_OFF } from "../alarms/current.js";
import { priorityBadge } from "../alarms/list.js";
import { checkedName, get, rulePath, send } from "../shared/api.js";
import { action, anchor, byId, element, fill, onSubmit, setText } from "../shared/dom.js";
import { kindText } from "../shared/events.js";
import { rangeText } from "../shared/fibre.js";
import { capitalised, count, duration, hertz, plural, short, signed } from "../shared/format.js";
import { link, linked } from "../shared/links.js";
import { may, on, state } from "../shared/state.js";
import { DAY, isoOf, minuteText, now } from "../shared/time.js";
import { ruleInForm, showRule } from "./form.js";

const MOST_LISTED = 20; // of a trial's alarms
const LEAST_MARGIN = 2000; // samples on each side of a trial's alarm, in its link

let rules = [];
let loads = 0; // only the latest fills the form, or it could undo what the user has typed

const DETAILS = new Map([
  ["extent local", "on part of the fibre"],
  ["extent fibre", "along the whole fibre"],
  ["filled false", "too long to fill"],
  ["filled true", "filled in"],
]);
const detailText = (text) => DETAILS.get(text) ?? text;

function ruleText(rule) {
  const { kinds, band, detail, depths } = rule;
  const what =
    kinds?.map(kindText).join(" or ") ??
    (band
      ? `level at ${hertz(band.hz)} above ${signed(band.above_db)} dB`
      : `no frame for ${duration(rule.silent_seconds)}`);
  return [
    what,
    ...Object.entries(detail ?? {}).map(([name, value]) => detailText(`${name} ${value}`)),
    "min_severity_db" in rule && `from ${signed(rule.min_severity_db)} dB`,
    rule.min_seconds && `lasting ${duration(rule.min_seconds)}`,
    rule.min_events && `${rule.min_events} in ${duration(rule.within_seconds)}`,
    rule.streams && `on ${rule.streams.join(", ")}`,
    rule.zones && `in ${rule.zones.join(", ")}`,
    depths && `at ${rangeText(...depths)} m`,
    !rule.enabled && "not in force",
  ]
    .filter(Boolean)
    .join(" · ");
}

function ruleItem(rule) {
  const name = anchor("a", rule.name, link({ view: "rules", rule: rule.name }));
  const item = element(
    "li",
    priorityBadge(rule.priority),
    element("div.what", name, element("p.muted", ruleText(rule))),
  );
  item.classList.toggle("answered", !rule.enabled);
  item.classList.toggle("chosen", rule.name === linked().get("rule"));
  return item;
}

function destinationItem({ name, kind, delivered, waiting, error }) {
  const problem = element("p.problem", error ?? "");
  const facts = element(
    "p.muted",
    `${kind ?? "no longer set"} · ${count(delivered)} delivered · ${count(waiting)} waiting`,
  );
  const test = action("button", "Send a test", problem, async () => {
    const result = await send("POST", `v1/destinations/${encodeURIComponent(name)}/test`);
    if (!result.delivered) throw new Error(capitalised(result.error));
    setText(facts, "The test was delivered.");
  });
  return element(
    "li",
    element("div.what", element("b", name), facts, problem),
    may("admin") && test,
  );
}

async function load() {
  if (state.page !== "rules" || !state.caller) return;
  setText(byId("rules-problem"), state.caller.history ? "" : HISTORY_OFF);
  if (!state.caller.history) return;
  const turn = ++loads;
  const answers = await Promise.all(
    ["rules", "destinations", "models"].map((name) => get(`v1/${name}`)),
  );
  if (turn !== loads || state.page !== "rules") return;
  const [, { destinations }, { models }] = answers;
  ({ rules } = answers[0]);
  fill(byId("rules"), ...rules.map(ruleItem));
  fill(byId("destinations"), ...destinations.map(destinationItem));
  setText(
    byId("destinations-note"),
    destinations.length
      ? ""
      : "Nobody is told of alarms, except on this page. Set DASWATCH_NOTIFY_<NAME> to a webhook's or a mail server's URL, and restart.",
  );
  const rule = rules.find(({ name }) => name === linked().get("rule"));
  const classes = models.flatMap(
    (model) => model.classes?.filter((name) => name !== model.background) ?? [],
  );
  setText(byId("rule-title"), rule ? "Rule" : "New rule");
  byId("rule-delete").hidden = !rule;
  showRule(
    rule ?? {},
    destinations.map(({ name }) => name),
    classes.map(String),
  );
  if (rule) byId("rule-form").scrollIntoView({ block: "nearest" });
}

const reload = () => load().catch((error) => setText(byId("rules-problem"), error.message));
const warnings = (texts = []) => texts.map((text) => element("p.problem", capitalised(text)));

function trialItem({ stream, summary, start_sample: start, stop_sample: stop, start_time: time }) {
  const margin = Math.max(stop - start, LEAST_MARGIN);
  const address = link({ stream, start: Math.max(start - margin, 0), stop: stop + margin });
  return element(
    "li",
    element("span.muted", time ? `${minuteText(time)} ` : ""),
    anchor("a", summary, address),
  );
}

async function tryRule(name) {
  const days = byId("trial-days").value;
  const query = { start_time: days ? isoOf(now() - days * DAY) : null };
  const trial = await send("POST", rulePath(name, "/try"), ruleInForm(), query);
  const verdict = trial.hours
    ? `It would have raised ${plural(trial.count, "alarm")} in ${duration(Math.round(3600 * trial.hours))} of data: ${short(trial.per_day)} a day for each well.`
    : "There is no data in that time to try it on.";
  fill(
    byId("trial"),
    element("p", element("b", verdict)),
    ...warnings(trial.notes),
    element("ul", ...trial.alarms.slice(0, MOST_LISTED).map(trialItem)),
  );
}

async function save(name) {
  const isNew = !byId("rule-name").readOnly;
  if (isNew && rules.some((rule) => rule.name === name))
    throw new Error(`There is a rule “${name}” already.`);
  const saved = await send("PUT", rulePath(name), ruleInForm());
  history.replaceState(null, "", link({ view: "rules", rule: name }));
  await load();
  fill(byId("trial"), element("p", "Saved."), ...warnings(saved.warnings));
}

async function remove(name) {
  if (!confirm(`Delete the rule “${name}”? Its alarms clear, and are kept.`)) return;
  await send("DELETE", rulePath(name));
  location.hash = link({ view: "rules" });
}

onSubmit(byId("rule-form"), ({ value }) => {
  fill(byId("trial"));
  return { try: tryRule, save, delete: remove }[value](
    checkedName(byId("rule-name").value, "rule"),
  );
});

on("link", () => {
  fill(byId("trial"));
  setText(byId("rule-form").querySelector(".problem"), "");
  reload();
});
