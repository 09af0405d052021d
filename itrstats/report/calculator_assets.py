"""The calculator's style and script. Both are fixed, and so hold none of the user's text."""

STYLE = """
body { max-width: 34rem; }
[hidden] { display: none !important; }
h1 { font-size: 1.3rem; }
input, select, button { font: inherit; font-size: 1rem; color: inherit; }
.field { padding: .6rem 0; border-bottom: 1px solid var(--line); }
.name, .entry { display: flex; gap: .8rem; align-items: center; justify-content: space-between; }
.name label { min-width: 0; font-weight: 600; overflow-wrap: anywhere; }
.name span { color: var(--accent); text-align: right; overflow-wrap: anywhere; }
.entry > input, select { flex: 1; min-width: 0; height: 2.75rem; box-sizing: border-box;
  padding: 0 .6rem; border: 1px solid var(--soft); border-radius: 4px; background: #fff; }
.entry > :disabled { background: #e6e9ec; color: var(--soft); }
.entry label { padding: .6rem 0; white-space: nowrap; }
.entry label input { width: 1.2rem; height: 1.2rem; vertical-align: -.25rem; }
.missing { margin: .5rem 0 0; overflow-wrap: anywhere; }
#result { margin: 1rem 0; padding: .4rem 1rem; background: #f1f6fa;
  border-left: 4px solid var(--accent); overflow-wrap: anywhere; }
#result p { margin: .5rem 0; }
[data-choice] { font-size: 1.2rem; }
button { height: 2.75rem; padding: 0 1.2rem; }
tbody th[scope=rowgroup] { font-weight: 600; }
figcaption, header, li { overflow-wrap: anywhere; }
thead th { min-width: 4rem; overflow-wrap: anywhere; }
thead th:first-child { text-align: left; }
tr.here { background: #dcebf5; }
@media print { button { display: none; } }
"""

SCRIPT = r"""
"use strict";
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const form = document.forms[0];

function reveal(within, key, value) {
  for (const one of all(`[data-${key}]`, within)) one.hidden = one.dataset[key] !== String(value);
}

// Many phones' keypads have a comma and no point. But 1,500 may be either of two numbers.
function readNumber(field, typed) {
  const text = typed.normalize("NFKC").replace("\u2212", "-");
  if (/^[+-]?[1-9]\d{0,2},\d{3}$/.test(text)) return { note: "comma" };
  const written = /^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i.test(text);
  const value = Number(text.replace(",", "."));
  if (!written || !Number.isFinite(value)) return { note: "number" };
  const cuts = JSON.parse(field.dataset.cuts), span = JSON.parse(field.dataset.span);
  const first = cuts.findIndex(([cut, single]) => value <= cut || value === single);
  const outside = span !== null && (value < span[0] || value > span[1]);
  return { line: first < 0 ? cuts.length : first, note: outside && "outside" };
}

// The card's line for a field, if it has one yet, and what to say about it.
function read(field) {
  const [entry, unknown] = all("input, select", field), typed = entry.value.trim();
  entry.disabled = unknown.checked;
  if (unknown.checked) return { line: all("[data-line]", field).length - 1, note: "unknown" };
  if (typed === "") return {};
  if (!entry.options) return readNumber(field, typed);
  return { line: Number(typed), note: "other" in entry.selectedOptions[0].dataset && "outside" };
}

function update() {
  const needs = JSON.parse(form.dataset.needs), totals = needs.map(() => 0);
  let complete = true, outside = false;
  for (const field of all(".field")) {
    const { line, note } = read(field);
    reveal(field, "line", line);
    reveal(field, "note", note);
    if (field.querySelector("[data-note]:not([hidden])")) outside = true;
    if (line === undefined) complete = false;
    else JSON.parse(field.dataset.points)[line].forEach((own, arm) => { totals[arm] += own; });
  }
  const spare = totals.map((total, arm) => total - needs[arm]), most = Math.max(...spare);
  reveal(document, "state", complete ? "ready" : "waiting");
  reveal(document, "choice", complete && (most < 0 ? 0 : spare.indexOf(most) + 1));
  reveal(document, "outside", outside);
  all(".total").forEach((one, arm) => {
    one.textContent = complete ? String(totals[arm]).replace("-", "\u2212") : "";
  });
  for (const one of all("[data-band]")) {
    const [arm, low, high] = JSON.parse(one.dataset.band);
    const here = complete && low <= totals[arm] && totals[arm] <= high;
    if (one.tagName === "TR") one.classList.toggle("here", here);
    else one.hidden = !here;
  }
}

form.addEventListener("input", update);
form.addEventListener("change", update);
form.addEventListener("submit", event => event.preventDefault());
form.querySelector("button").addEventListener("click", () => { form.reset(); update(); });
// A browser may fill the fields in again when its user comes back.
addEventListener("pageshow", update);
update();
form.hidden = false;
document.getElementById("unscripted").hidden = true;
"""
