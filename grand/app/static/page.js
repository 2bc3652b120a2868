// The state of the page, and what each control does to it. Text from the server is only ever set as text.

import { drawMeasures, drawStaff, pointedAt, staffTop } from "./charts.js";
import { ask, post, run, stop } from "./requests.js";

// While the staff is dragged, a solve that is younger than this may finish, so that the charts keep up.
const PATIENCE_MS = 400;
const DOING = { solve: "Solving", staff: "Staffing", schedule: "Choosing shifts" };
const EXAMPLE_FIELDS = { "call_centre.csv": { patience: "3min" }, "clinic.toml": { within: "15min" } };

const $ = (id) => document.getElementById(id);
const fields = $("fields").elements;
// `staff` is null while the file's own agents are on duty. `view` is the answer on show.
const state = { file: null, choices: [], shifts: "", staff: null, view: null, pinned: null, selected: null, top: 1 };
let solveStarted = -Infinity, waiting = null, dragged = null;

function make(tag, text, properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

function holding(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

const list = (id, lines) => $(id).replaceChildren(...lines.map((line) => make("li", line)));
const shownStaff = () => state.staff ?? state.view.staff;

async function request(action) {
  clearTimeout(waiting);
  waiting = null;
  solveStarted = action === "solve" ? performance.now() : -Infinity;
  const { file, choices, shifts, staff } = state;
  const settings = { ...Object.fromEntries(new FormData($("fields"))), file, choices, shifts, staff };
  document.body.setAttribute("aria-busy", true);
  try {
    const view = await run(action, settings, (share) => showProgress(action, share));
    if (view === null) return;
    if (view.needs_staff) {
      showReading(view);
      return request("staff");
    }
    if (view.stopped) showRefusal({ message: "Stopped. Change any field to solve again." });
    else await showAnswer(view, action);
  } catch (refusal) {
    if (refusal.choices?.length === 1 && refusal.choices[0].option === "kind") return choose(refusal.choices[0]);
    showRefusal(refusal);
  }
  $("busy").hidden = true;
  solveStarted = -Infinity;
  if (waiting) request("solve");
  else document.body.setAttribute("aria-busy", false);
}

function solveSoon() {
  const left = solveStarted + PATIENCE_MS - performance.now();
  if (left <= 0) request("solve");
  else waiting ??= setTimeout(() => request("solve"), left);
}

function showProgress(action, share) {
  $("busy").hidden = false;
  $("answer").classList.add("stale");
  $("doing").textContent = DOING[action];
  if (share) $("progress").value = share;
  else $("progress").removeAttribute("value");
}

function showReading(view) {
  $("name").textContent = view.name;
  $("how").hidden = false;
  list("reading", view.reading);
  list("warnings", view.warnings);
}

function showChoicesMade() {
  $("how").hidden &&= !state.choices.length;
  const undo = (choice) => () => {
    state.choices = state.choices.filter((other) => other !== choice);
    startAfresh();
  };
  $("answers").replaceChildren(...state.choices.map((one) => make("button", `Undo: ${one.label}`, { onclick: undo(one) })));
}

function showRefusal({ message, choices = [] }, isStale = true) {
  $("refusal").hidden = false;
  $("answer").classList.toggle("stale", isStale);
  $("error").textContent = message;
  const listed = choices.length > 8 ? choices.slice(2).filter((one) => one.option !== "kind") : [];
  const buttons = choices.filter((one) => !listed.includes(one));
  $("choices").replaceChildren(...buttons.map((one) => make("button", one.label, { onclick: () => choose(one) })));
  if (listed.length) {
    const menu = holding("select", ...listed.map((one) => make("option", one.label)));
    menu.ariaLabel = "More choices";
    $("choices").append(menu, make("button", "Take this one", { onclick: () => choose(listed[menu.selectedIndex]) }));
  }
}

async function showAnswer(view, action) {
  const hasNewSlots = state.staff && state.staff.starts.length !== view.staff.starts.length;
  if (action !== "solve" || hasNewSlots) state.staff = structuredClone(view.staff);
  state.view = view;
  if (state.selected >= view.labels.length) state.selected = null;
  $("refusal").hidden = true;
  $("answer").hidden = false;
  $("answer").classList.remove("stale");
  showReading(view);
  $("verdict").textContent = view.verdict;
  $("commands").textContent = view.commands.join("\n");
  $("needs-scenario").hidden = !view.commands[0].includes(" what-if.toml");
  list("notes", view.notes);
  $("roster").hidden = !view.shifts.length;
  const line = (cells, i) => holding("tr", ...cells.map((cell) => make(i ? "td" : "th", cell)));
  $("shifts").replaceChildren(...view.shifts.map(line));
  await draw();
}

async function draw() {
  const { view, pinned } = state;
  const card = ({ key, label, text, value }) => {
    const before = pinned?.cards.find((other) => other.key === key);
    const figure = make("dd", text, { id: `card-${key}` });
    figure.dataset.value = value;
    const earlier = before ? [make("dd", `pinned ${before.text}`, { className: "pinned" })] : [];
    return holding("div", make("dt", label), figure, ...earlier);
  };
  $("cards").replaceChildren(...view.cards.map(card));
  $("pin").textContent = pinned ? "Unpin" : "Pin this version";
  await Promise.all([showStaff(), drawMeasures($("measure-chart"), view, pinned)]);
}

function showStaff() {
  const { view, pinned, selected } = state, { values } = shownStaff();
  if (dragged === null) state.top = staffTop({ ...view, staff: shownStaff() }, pinned);
  if ($("slots").dataset.labels !== view.labels.join()) {
    $("slots").dataset.labels = view.labels.join();
    const input = (i) => make("input", "", { type: "number", min: 0, oninput: (event) => typed(i, event.target) });
    $("slots").replaceChildren(...view.labels.map((label, i) => holding("label", label, input(i))));
  }
  $("slots").querySelectorAll("input").forEach((input, i) => {
    if (input !== document.activeElement) input.value = values[i];
  });
  $("staff-editor").ariaValueNow = values[selected ?? 0];
  $("staff-editor").ariaValueText = `${values[selected ?? 0]} agents from ${view.labels[selected ?? 0]}`;
  return drawStaff($("staff-chart"), view, pinned, shownStaff(), state.top, selected);
}

function setAgents(first, last, agents) {
  const staff = structuredClone(shownStaff());
  staff.values.fill(agents, Math.min(first, last), Math.max(first, last) + 1);
  state.selected = last;
  if (staff.values.join() !== shownStaff().values.join()) {
    state.staff = staff;
    solveSoon();
  }
  showStaff();
}

function typed(slot, input) {
  if (input.value !== "" && input.validity.valid) setAgents(slot, slot, input.valueAsNumber);
}

function drag(event) {
  const [slot, agents] = pointedAt($("staff-chart"), event, state.view, state.top);
  const from = dragged ?? slot;
  dragged = slot;
  setAgents(from + Math.sign(slot - from), slot, agents);
}

function pressed(event) {
  const { values } = shownStaff(), slot = state.selected ?? 0;
  const across = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
  const up = { ArrowUp: 1, ArrowDown: -1, PageUp: 10, PageDown: -10 }[event.key];
  if (!across && !up) return;
  event.preventDefault();
  const next = Math.min(Math.max(slot + (across ?? 0), 0), values.length - 1);
  setAgents(next, next, Math.max(values[next] + (up ?? 0), 0));
}

function choose(choice) {
  const isReplaced = (other) => other.option === choice.option && other.key === choice.key;
  state.choices = [...state.choices.filter((other) => !isReplaced(other)), choice];
  return startAfresh();
}

// For another file, or another reading of it: its times need not be those of the last.
function startAfresh() {
  Object.assign(state, { staff: null, view: null, pinned: null, selected: null });
  $("welcome").hidden = $("answer").hidden = $("refusal").hidden = $("how").hidden = true;
  $("work").hidden = false;
  list("reading", []);
  showChoicesMade();
  return request("solve");
}

function open(file, values = {}) {
  $("example").value = "";
  $("fields").reset();
  for (const [name, value] of Object.entries(values)) fields[name].value = value;
  $("name").textContent = "";
  Object.assign(state, { file, choices: [] });
  return startAfresh();
}

const upload = async (file) => (await ask(`upload?name=${encodeURIComponent(file.name)}`, file)).file;
const example = async (name) => (await ask("example", { name })).file;

function schedule(shifts) {
  state.shifts = shifts;
  $("shift-source").hidden = true;
  return request("schedule");
}

async function download(form) {
  const response = await post(form, { job: state.view.job });
  const link = make("a", "", { href: URL.createObjectURL(await response.blob()) });
  link.download = response.headers.get("content-disposition").split('"')[1];
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

function on(target, event, act) {
  target.addEventListener(event, async (given) => {
    try {
      await act(given);
    } catch (refusal) {
      $("work").hidden = false;
      showRefusal(refusal, false);
    }
  });
}

function onFile(button, input, act) {
  on($(button), "click", () => $(input).click());
  on($(input), "change", async () => {
    const [file] = $(input).files;
    $(input).value = "";
    if (file) await act(await upload(file));
  });
}

onFile("open", "file", open);
onFile("open-shifts", "shift-file", schedule);
on(document, "dragover", (event) => event.preventDefault());
on(document, "drop", async (event) => {
  event.preventDefault();
  if (event.dataTransfer.files.length) await open(await upload(event.dataTransfer.files[0]));
});
on($("example"), "change", async ({ target: { value } }) => value && open(await example(value), EXAMPLE_FIELDS[value]));
on($("example-shifts"), "click", async () => schedule(await example("shifts.csv")));
on($("fields"), "change", ({ target }) => {
  if (target === fields.agents) state.staff = null;
  request("solve");
});
on($("staff"), "click", () => request("staff"));
on($("schedule"), "click", () => {
  $("shift-source").hidden = false;
  $("open-shifts").focus();
});
on($("stop"), "click", stop);
on($("reset"), "click", () => {
  state.staff = null;
  fields.agents.value = "";
  request("solve");
});
on($("pin"), "click", () => {
  state.pinned = state.pinned ? null : state.view;
  return state.view && draw();
});
for (const button of document.querySelectorAll("[data-download]")) on(button, "click", () => download(button.dataset.download));

const editor = $("staff-editor");
on(editor, "keydown", pressed);
on(editor, "pointerdown", (event) => {
  editor.setPointerCapture(event.pointerId);
  drag(event);
});
on(editor, "pointermove", (event) => dragged !== null && drag(event));
on(editor, "lostpointercapture", () => {
  dragged = null;
  showStaff();
});

const { file } = await (await fetch("api/start")).json();
document.body.setAttribute("aria-busy", false);
if (file) open(file);
