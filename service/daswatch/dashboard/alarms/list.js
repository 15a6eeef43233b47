// A list of alarms, each with what an operator can do about it.

import { send } from "../shared/api.js";
import {
  action,
  anchor,
  button,
  byId,
  element,
  fill,
  isOutdated,
  onSubmit,
  setText,
  syncChildren,
} from "../shared/dom.js";
import { eventLink, link } from "../shared/links.js";
import { announce, may } from "../shared/state.js";
import { isoOf, minuteText, now, zoneName } from "../shared/time.js";

const PRIORITIES = ["low", "medium", "high", "critical"];
export const urgency = (alarm) => PRIORITIES.indexOf(alarm.priority);
export const priorityBadge = (priority) => element(`span.priority.${priority}`, priority);

/** An alarm opens on its first event. One about silence or a band's level has none. */
export const alarmLink = ({ events, stream }) =>
  events.length ? eventLink(events[0]) : link({ stream });

let asked = null; // the alarm that a dialog is open for

async function act(alarm, verb, body = {}) {
  await send("POST", `v1/alarms/${encodeURIComponent(alarm.id)}/${verb}`, body);
  announce("answered");
}

function ask(verb, alarm) {
  const form = byId(`${verb}-form`);
  asked = alarm;
  form.reset();
  setText(form.querySelector(".problem"), "");
  setText(form.querySelector(".summary"), alarm.summary);
  form.closest("dialog").showModal();
}

/** Send a dialog's comment, and what `more` gives, when its form is submitted. */
function onAnswer(verb, more = () => ({})) {
  const form = byId(`${verb}-form`);
  onSubmit(form, async () => {
    await act(asked, verb, { comment: byId(`${verb}-comment`).value.trim() || null, ...more() });
    form.closest("dialog").close();
  });
}

function stateText(alarm) {
  if (alarm.state === "shelved") return `shelved until ${minuteText(alarm.shelved_until)}`;
  return alarm.state === "cleared" ? `cleared ${minuteText(alarm.cleared_time)}` : "active";
}

function actionText({ action: verb, author, comment, time }) {
  return `${verb} ${minuteText(time)}${author ? ` by ${author}` : ""}${comment ? `: “${comment}”` : ""}`;
}

function update(item, alarm) {
  if (!isOutdated(item, [alarm, may("operate"), zoneName()])) return;
  const problem = element("p.problem");
  const controls = [
    !alarm.acknowledged &&
      action("button.primary", "Acknowledge", problem, () => act(alarm, "acknowledge")),
    button("button", "Comment…", () => ask("acknowledge", alarm)),
    alarm.state === "active" && button("button", "Shelve…", () => ask("shelve", alarm)),
    alarm.state === "shelved" &&
      action("button", "Unshelve", problem, () => act(alarm, "unshelve")),
  ];
  const began = `Began ${minuteText(alarm.start_time ?? alarm.raised_time)}`;
  const facts = [
    began,
    stateText(alarm),
    `rule ${alarm.rule}`,
    ...alarm.actions.slice(-3).map(actionText),
  ];
  item.className = alarm.acknowledged || alarm.state === "shelved" ? "answered" : "";
  problem.role = "alert";
  fill(
    item,
    priorityBadge(alarm.priority),
    element(
      "div.what",
      anchor("a", alarm.summary, alarmLink(alarm)),
      element("p.muted", facts.join(" · ")),
      problem,
    ),
    may("operate") && element("div.actions", ...controls),
  );
}

export function showAlarms(list, alarms) {
  const place = [...list.children].findIndex((item) => item.contains(document.activeElement));
  syncChildren(
    list,
    alarms,
    ({ id }) => id,
    () => element("li"),
    update,
  );
  // An alarm that leaves the list hands the focus to the next one's link, never to its button.
  if (place >= 0 && !list.contains(document.activeElement))
    (list.children[place] ?? list.lastElementChild)?.querySelector("a").focus();
}

onAnswer("acknowledge");
onAnswer("shelve", () => ({ until: isoOf(now() + 3600 * byId("shelve-hours").value) }));
