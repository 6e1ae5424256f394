// Builds elements. Strings always become text, never markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), guarded(value));
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  return setChildren(node, ...children);
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function setChildren(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

export const row = (...children) => html("div", { class: "row" }, children);
export const hint = (...children) => html("p", { class: "hint" }, children);
export const card = (...children) => html("section", { class: "card" }, children);
export const labelled = (text, control) => html("label", {}, html("span", {}, text), control);
export const button = (text, onclick, attributes = {}) =>
  html("button", { type: "button", onclick, ...attributes }, text);

// Each option is a value, or a value and its text.
export function select(name, options, value, onchange = () => {}) {
  const items = options.map((each) => (Array.isArray(each) ? each : [each, each]));
  const node = html(
    "select",
    { name, onchange: () => onchange(node.value) },
    items.map(([own, text]) => html("option", { value: own }, text)),
  );
  node.value = value;
  if (node.selectedIndex < 0) node.selectedIndex = 0;
  return node;
}

export function checkbox(text, checked, onchange) {
  const box = html("input", { type: "checkbox", checked, onchange: () => onchange(box.checked) });
  return html("label", {}, box, text);
}

export const polylines = (paths) =>
  paths.map((points) => `M${points.map((point) => point.join(" ")).join("L")}`).join("");

export function showProblem(error) {
  const box = document.getElementById("problem");
  box.hidden = !error;
  box.firstChild.textContent = error?.message ?? "";
}

// A failure ends as words on the page.
export const guarded = (work) => async (...values) => {
  try {
    await work(...values);
  } catch (error) {
    showProblem(error);
  }
};

// One run at a time. Calls during a run lead to one more, so the last state is always shown.
export function coalesced(work) {
  let isRunning = false, isDue = false;
  return async () => {
    isDue = true;
    if (isRunning) return;
    isRunning = true;
    while (isDue) {
      isDue = false;
      await guarded(work)();
    }
    isRunning = false;
  };
}

// `begin` gets the first event, and returns what to call with it and with each move.
export function onDrag(node, begin) {
  node.addEventListener("pointerdown", (down) => {
    const move = down.button === 0 && begin(down);
    if (!move) return;
    node.setPointerCapture(down.pointerId);
    node.addEventListener("pointermove", move);
    const end = () => node.removeEventListener("pointermove", move);
    node.addEventListener("lostpointercapture", end, { once: true });
    move(down);
  });
}
