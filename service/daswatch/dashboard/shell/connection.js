// Whether the service answers, and the token that it asks for.

import { hasToken, setToken } from "../shared/api.js";
import { byId, setText } from "../shared/dom.js";
import { announce } from "../shared/state.js";
import { calendar, now, zoneName } from "../shared/time.js";

const dialog = byId("token-dialog");
let connected = false;
let lastAnswer = null;

function show(text, isLost) {
  setText(byId("connection"), text);
  byId("connection").classList.toggle("lost", isLost);
  document.body.classList.toggle("stale", isLost);
  byId("token-change").hidden = !hasToken();
}

function askForToken() {
  byId("token-forget").hidden = !hasToken();
  if (!dialog.open) dialog.showModal();
}

export function reportAnswer() {
  lastAnswer = now();
  if (connected) return;
  connected = true;
  dialog.close();
  show("● Connected", false);
  announce("resync");
}

export function reportFailure({ status, message }) {
  connected = false;
  if (status === 401 || status === 403) {
    const refusal = status === 401 ? "The service does not know that token." : message;
    setText(byId("token-problem"), hasToken() || status === 403 ? refusal : "");
    show("A token is needed", false);
    askForToken();
    return;
  }
  const since = lastAnswer ? ` What you see is from ${calendar(lastAnswer).time} (${zoneName()}).` : "";
  show(`⚠ Connection lost. ${message}.${since} Trying again…`, true);
}

byId("token-change").onclick = askForToken;

byId("token-form").onsubmit = (event) => {
  event.preventDefault();
  setToken(byId("token").value.trim());
  byId("token").value = byId("token-problem").textContent = "";
  connected = false;
  announce("token");
};

byId("token-forget").onclick = () => {
  setToken("");
  location.reload();
};
