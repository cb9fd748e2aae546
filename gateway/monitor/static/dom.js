// Everything from the gateway enters the page as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

export const fact = (name, value, className = "") =>
  element("div", "", element("dt", "", name), element("dd", className, value));

export const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);

export const count = (value) => Math.round(value).toLocaleString("en");

export const fixed = (value, digits) => value.toFixed(digits).replace(/^-(?=[0.]*$)/, "");

export const words = (name) => name.replaceAll("_", " ");

export function ago(seconds) {
  if (seconds < 100) return `${Math.floor(seconds)} s`;
  return seconds < 6000 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}

export const keyOf = ({ endpoint, exercise, id }) => `${endpoint}/${exercise}/${id}`;

// Clears a canvas, and returns a context that draws in CSS pixels.
export function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "11px system-ui, sans-serif";
  return { context, width, height };
}

// Text with a dark edge, which can be read on any map.
export function label(context, text, x, y, ink = "text") {
  Object.assign(context, { strokeStyle: colour("page"), fillStyle: colour(ink), lineWidth: 3, lineJoin: "round" });
  context.strokeText(text, x, y);
  context.fillText(text, x, y);
}
