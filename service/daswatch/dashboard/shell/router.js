// Showing the view that the address names.

import { byId, setOptions, setText } from "../shared/dom.js";
import { link, linked } from "../shared/links.js";
import { announce, change, on, state } from "../shared/state.js";

const TITLES = {
  field: "Field",
  alarms: "Alarms",
  rules: "Rules",
  well: "Watch",
  event: "Event",
  models: "Models",
  setup: "Set-up",
};
const OF_A_STREAM = ["well", "event", "models", "setup"];

const choice = byId("stream-choice");

function linkedPage() {
  const members = linked();
  if (Object.hasOwn(TITLES, members.get("view"))) return members.get("view");
  if (members.has("alarm")) return "alarms";
  return members.has("event") ? "event" : members.has("stream") ? "well" : "field";
}

/** The id of the stream that is to be open, or null. An event's id begins with its stream's. */
export function linkedStream() {
  if (!OF_A_STREAM.includes(linkedPage())) return null;
  return (
    linked().get("stream") ??
    linked()
      .get("event")
      ?.replace(/:[^:]*$/, "") ??
    ""
  );
}

const linkTo = (page, stream) => link({ view: page === "well" ? null : page, stream });

/** Show the page's section, or say that its stream is missing. */
export function showPage() {
  const { page, stream, caller } = state;
  const isMissing = OF_A_STREAM.includes(page) && !stream;
  for (const name in TITLES) byId(`${name}-page`).hidden = !caller || isMissing || name !== page;
  byId("missing").hidden = !caller || !isMissing;
  const unreadable = state.unreadable.find(({ id }) => id === linkedStream());
  setText(
    byId("missing-text"),
    unreadable?.error ?? `There is no stream “${linkedStream()}”. It may have been deleted.`,
  );

  const ids = state.streams.map(({ id }) => [id, id]);
  setOptions(choice, [["Choose a well…", ""], ...ids]);
  if (document.activeElement !== choice) choice.value = stream?.id ?? "";
  byId("views").hidden = !caller;
  for (const tab of byId("views").querySelectorAll("a")) {
    const name = tab.dataset.page;
    tab.ariaCurrent = name === page ? "page" : null;
    if (!OF_A_STREAM.includes(name)) continue;
    tab.hidden = !stream;
    if (stream) tab.href = linkTo(name, stream.id);
  }
  const title = [stream?.id, TITLES[page], "daswatch"].filter(Boolean).join(" · ");
  if (document.title !== title) document.title = title;
}

function follow() {
  const isAnother = state.page !== linkedPage();
  state.page = linkedPage();
  announce("address"); // the stream is opened, and the section is shown
  if (isAnother) {
    scrollTo(0, 0);
    change("page", state.page);
  }
  announce("link");
}

choice.onchange = () => {
  const page = ["models", "setup"].includes(state.page) ? state.page : "well";
  location.hash = choice.value ? linkTo(page, choice.value) : link({ view: "field" });
};

addEventListener("hashchange", follow);
on("caller", follow);
