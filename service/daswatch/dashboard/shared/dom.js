// Building the page. Text only ever enters it as text nodes.

export const byId = (id) => document.getElementById(id);

/** A new element. `tag` may carry classes, as in "td.number". */
export function element(tag, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = document.createElement(name);
  node.classList.add(...classes);
  node.append(...children.filter((child) => child != null && child !== false));
  return node;
}

/** A user's name, cut short if need be, with all of it in a tooltip. */
export function named(tag, name) {
  return Object.assign(element(`${tag}.clipped`, String(name)), { title: name });
}

export function button(tag, text, onclick) {
  return Object.assign(element(tag, text), { type: "button", onclick });
}

export function styled(node, style) {
  Object.assign(node.style, style);
  return node;
}

export const percent = (share) => `${100 * share}%`;

/** Unchanged text is left alone, which spares a layout, a selection and a screen reader. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const drawnFrom = new WeakMap();

/** Whether `node` was last drawn from something other than `data`. It is taken to be now. */
export function isOutdated(node, data) {
  const print = JSON.stringify(data);
  if (drawnFrom.get(node) === print) return false;
  drawnFrom.set(node, print);
  return true;
}

/** Give `parent` a child for each item. Children that stay are not moved, so they keep the focus. */
export function syncChildren(parent, items, keyOf, create, update = () => {}) {
  const keys = new Set(items.map(keyOf));
  const children = new Map();
  for (const child of [...parent.children]) {
    if (keys.has(child.dataset.key)) children.set(child.dataset.key, child);
    else child.remove();
  }
  let next = parent.firstElementChild;
  for (const item of items) {
    const child = children.get(keyOf(item)) ?? create(item);
    child.dataset.key ??= keyOf(item);
    update(child, item);
    if (child === next) next = next.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}

/** Run what the user asked for, once at a time, and show in `problem` why it failed. */
export async function attempt(control, problem, action) {
  if (control.ariaDisabled === "true") return;
  control.ariaDisabled = "true";
  problem.textContent = "";
  try {
    await action();
  } catch (error) {
    if (error.name !== "AbortError") problem.textContent = error.message;
  } finally {
    control.ariaDisabled = null;
  }
}

export const anchor = (tag, text, href) => Object.assign(element(tag, text), { href });

/** A button that runs `work` as `attempt` does. */
export function action(tag, text, problem, work) {
  const control = button(tag, text, () => attempt(control, problem, work));
  return control;
}

/** Run `work` as `attempt` does, when a form is submitted. */
export function onSubmit(form, work) {
  form.onsubmit = (event) => {
    event.preventDefault();
    attempt(form, form.querySelector(".problem"), () => work(event.submitter));
  };
}

/** Give a select these [text, value] options. It keeps its value, if that is still among them. */
export function setOptions(select, options) {
  if (!isOutdated(select, options)) return;
  const { value } = select;
  select.replaceChildren(
    ...options.map(([text, each]) => new Option(text, each, false, String(each) === value)),
  );
}

/** Replace a node's children, leaving out those that are false. It keeps the focus if it had it. */
export function fill(node, ...children) {
  const hadFocus = node.contains(document.activeElement) && node !== document.activeElement;
  node.replaceChildren(...children.filter(Boolean));
  if (hadFocus) node.querySelector("button, a")?.focus();
}

/** Hand a response's body to the browser as a file. A plain link could not send the token. */
export async function download(response, name) {
  const href = URL.createObjectURL(await response.blob());
  Object.assign(element("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
