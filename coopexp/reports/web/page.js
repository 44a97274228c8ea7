// Sorts the table, and ties each point to its row. It reads the page's text, and writes only text.
"use strict";
const table = document.querySelector("table"), body = table.tBodies[0];
const headings = [...table.tHead.rows[0].cells], tip = document.getElementById("tip");
const spots = [...document.querySelectorAll(".spot")];
const runsOf = spot => spot.dataset.runs.split(" ");
const rowOf = run => document.getElementById(`run-${run}`);
const words = new Intl.Collator("en", { numeric: true });

// Numbers come before words, and empty cells last in either direction.
function sort(column) {
  const sign = headings[column].getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const order = (a, b) =>
    !a.textContent - !b.textContent ||
    sign * (("value" in b.dataset) - ("value" in a.dataset) || a.dataset.value - b.dataset.value ||
      words.compare(a.textContent, b.textContent));
  const rows = [...body.rows].sort((a, b) => order(a.cells[column], b.cells[column]));
  body.replaceChildren();
  for (const row of rows) body.append(row);
  for (const heading of headings) heading.removeAttribute("aria-sort");
  headings[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

function mark(runs, name) {
  for (const old of document.querySelectorAll(`.${name}`)) old.classList.remove(name);
  for (const run of runs) rowOf(run).classList.add(name);
  for (const spot of spots) if (runsOf(spot).some(run => runs.includes(run))) spot.classList.add(name);
}

function describe(run) {
  const said = role => [...rowOf(run).querySelectorAll(role)].filter(cell => cell.textContent)
    .map(cell => `${headings[cell.cellIndex].textContent} ${cell.textContent.slice(0, 40)}`).join(", ");
  return `${run}: ${said(".unproved, .lead")}\n    ${said(".setting")}`.trimEnd();
}

function explain(spot) {
  const runs = runsOf(spot), box = spot.getBoundingClientRect();
  const rest = runs.length > 5 ? [`and ${runs.length - 5} more`] : [];
  tip.textContent = [...runs.slice(0, 5).map(describe), ...rest].join("\n");
  tip.hidden = false;
  tip.style.left = "0";
  const left = Math.min(box.right + 6, document.documentElement.clientWidth - tip.offsetWidth - 6);
  const below = box.bottom + tip.offsetHeight + 6 < innerHeight;
  tip.style.left = `${Math.max(left, 0)}px`;
  tip.style.top = `${below ? box.bottom + 6 : box.top - tip.offsetHeight - 6}px`;
  mark(runs, "lit");
}

function leave() {
  tip.hidden = true;
  mark([], "lit");
}

headings.forEach((heading, column) => heading.addEventListener("click", () => sort(column)));
for (const spot of spots) {
  spot.addEventListener("pointerenter", () => explain(spot));
  spot.addEventListener("pointerleave", leave);
  spot.addEventListener("click", event => {
    event.preventDefault();
    mark(runsOf(spot), "chosen");
    rowOf(runsOf(spot)[0]).scrollIntoView({ block: "nearest" });
  });
}
for (const row of body.rows) {
  const run = row.cells[0].textContent;
  row.addEventListener("pointerenter", () => mark([run], "lit"));
  row.addEventListener("click", () => mark(row.classList.contains("chosen") ? [] : [run], "chosen"));
}
body.addEventListener("pointerleave", leave);
const more = document.getElementById("more");
more.addEventListener("change", () => table.classList.toggle("all", more.checked));
