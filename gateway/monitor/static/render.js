// Updates part of the page in place. The page is refreshed every second, and replacing its elements
// would lose a click that is under way, the keyboard's focus, and any text that the user has selected.
// A kept element keeps its old listeners, so buttons carry `data-` attributes and have none.
import { element } from "./dom.js";

function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeName !== fresh.nodeName) return old.replaceWith(fresh);
  if (old.nodeType === Node.TEXT_NODE) return old.replaceData(0, old.length, fresh.data);
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  render(old, [...fresh.childNodes]);
}

// Makes `children`, which are nodes or text, the content of `parent`.
export function render(parent, children) {
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
  children.forEach((child, index) => {
    const [old, fresh] = [parent.childNodes[index], child instanceof Node ? child : new Text(child)];
    if (old) patch(old, fresh);
    else parent.append(fresh);
  });
}

// A button that runs the handler that `onAction` has for `action`.
export function actionButton(text, action, argument, className = "") {
  const button = element("button", `small ${className}`, text);
  Object.assign(button.dataset, { action, argument: JSON.stringify(argument) });
  return button;
}

// The second click of a double click is ignored, since the button may mean something else by then.
export function onAction(action, handler) {
  document.addEventListener("click", ({ target, detail: clicks }) => {
    if (target.dataset?.action === action && clicks < 2) handler(JSON.parse(target.dataset.argument ?? "null"), target);
  });
}
