/**
 * The view that the desk opens on: the coming deadlines, and a grid of every book's gates.
 *
 * `overview` is the answer of `/api/overview`, whose books are in the order of a tree. A *line* is
 * one gate of one book, and is a row of the grid. A book's first line has its name. Its *parts* are
 * the books below it in the tree, such as its sub-portfolios.
 */
import { countdown } from "./countdown.js";
import { byId, element } from "./dom.js";
import { GridFocus } from "./grid_focus.js";
import { COLUMNS, buildCells, formatDeadline, routeOf } from "./overview_cells.js";
import { fetchJson, requestRefresh } from "./requests.js";
import { navigateTo } from "./routing.js";
import { fillSection, revealSection, showMessage } from "./sections.js";
import { formatAmount, formatCount } from "./wording.js";

/** More deadlines than this do not fit in one row at a desk's width. */
const MAX_DEADLINES = 5;
const SUBMITTED_STATES = ["all", "imported"];

/** The books whose parts the user has folded away. */
const foldedBooks = new Set();
const gridFocus = new GridFocus(byId("books"), { open: openLine, fold: foldBook });
/** The overview on show, and its lines by their keys. */
let shown = null;

/** Return whether any of a book's gates needs attention. */
function needsAttention(book) {
  return book.gates.some((gate) => gate.attention);
}

/** Return the names of each book's ancestors, from its parent upwards, by the book's name. */
function findAncestors(books) {
  const ancestors = new Map();
  for (const { meter, parent } of books) {
    ancestors.set(meter, parent === null ? [] : [parent, ...ancestors.get(parent)]);
  }
  return ancestors;
}

/** Return the lines to show: none inside a folded book, and if asked only the urgent branches. */
function selectLines(books) {
  const ancestors = findAncestors(books);
  const parents = new Set(books.map((book) => book.parent));
  const withUrgentParts = new Set(
    books.filter(needsAttention).flatMap(({ meter }) => ancestors.get(meter)),
  );
  const wantsAll = !byId("only-attention").checked;
  return books
    .filter((book) => wantsAll || needsAttention(book) || withUrgentParts.has(book.meter))
    .filter(({ meter }) => !ancestors.get(meter).some((name) => foldedBooks.has(name)))
    .flatMap((book) => {
      const hasParts = parents.has(book.meter);
      const isFolded = hasParts && foldedBooks.has(book.meter);
      return book.gates.map((gate, index) => ({
        key: JSON.stringify(index ? [book.meter, gate.gate, gate.is_open] : [book.meter]),
        book,
        gate,
        isFirst: index === 0,
        depth: ancestors.get(book.meter).length,
        hasParts,
        isFolded,
        hidesAttention: isFolded && withUrgentParts.has(book.meter),
      }));
    });
}

/** Go to the screen of a line's book, at that line's gate. */
function openLine(key) {
  navigateTo(routeOf(shown.lines.get(key)));
}

/** Hide or show the parts of a line's book. */
function foldBook(key, isFolded) {
  const { book, hasParts } = shown.lines.get(key);
  if (hasParts && isFolded) foldedBooks.add(book.meter);
  else foldedBooks.delete(book.meter);
  showGrid(shown.overview);
}

/** Build the row of one line. */
function buildRow(line) {
  const { key, gate, isFirst, depth, hasParts, isFolded } = line;
  const attributes = {
    role: "row",
    class: [isFirst ? "first" : "further", gate.is_open ? "open" : "closed"].join(" "),
    "data-key": key,
    "data-attention": gate.attention,
    "aria-level": depth + 1,
    "aria-expanded": isFirst && hasParts && String(!isFolded),
  };
  const row = element("tr", attributes, buildCells(line, { fold: () => foldBook(key, !isFolded) }));
  row.style.setProperty("--depth", depth);
  return row;
}

/** Build the grid of some lines. */
function buildGrid(lines) {
  const headings = COLUMNS.map(({ name, heading, hint }) =>
    element(`th.${name}`, { scope: "col", title: hint ?? null }, heading),
  );
  return element(
    "table#grid",
    { role: "treegrid", "aria-label": "Books", "aria-readonly": "true" },
    element("thead", element("tr", headings)),
    element("tbody", lines.map(buildRow)),
  );
}

/** Show the grid, with the keyboard's focus on the same line as before, wherever that has moved. */
function showGrid(overview) {
  const lines = selectLines(overview.books);
  shown = { overview, lines: new Map(lines.map((line) => [line.key, line])) };
  const absence = overview.books.length ? "No book needs attention." : "No book matches.";
  gridFocus.keepAcross(() =>
    fillSection("books", [lines, absence], () => [
      lines.length ? buildGrid(lines) : element("p.faint", absence),
    ]),
  );
}

/** Return the next five deadlines, each with its number of books and how many have submitted. */
function collectDeadlines(books) {
  const deadlines = new Map();
  for (const gate of books.flatMap((book) => book.gates).filter((each) => each.is_open)) {
    const key = `${gate.closes} ${gate.gate}`;
    if (!deadlines.has(key)) {
      const { closes, timezone } = gate;
      deadlines.set(key, { name: gate.gate, closes, timezone, books: 0, submitted: 0 });
    }
    deadlines.get(key).books += 1;
    if (SUBMITTED_STATES.includes(gate.bids?.submission)) deadlines.get(key).submitted += 1;
  }
  return [...deadlines.values()].sort((a, b) => a.closes - b.closes).slice(0, MAX_DEADLINES);
}

/** Build the tile of one deadline. */
function buildDeadline({ name, closes, timezone, books, submitted }) {
  const isDone = submitted === books;
  return element(
    isDone ? "li.done" : "li",
    element("span.gate", element("strong", name), ` ${formatDeadline(closes, timezone)}`),
    countdown(closes),
    element("span.progress", `${isDone ? "✓ " : ""}${submitted} of ${books} submitted`),
  );
}

/** Say how many books are listed, and how many of those need attention. */
function describeBooks({ total, matching, books }) {
  let listed = formatCount(total, "book");
  if (books.length < matching) {
    listed = `${books.length} of ${formatAmount(matching)} books. Search for the others`;
  } else if (matching < total) {
    listed = `${matching} of ${listed}`;
  }
  const urgentCount = books.filter(needsAttention).length;
  return `${listed} · ${urgentCount || "none"} ${urgentCount > 1 ? "need" : "needs"} attention`;
}

/** Say that the volumes may be wrong, since the file of hedges cannot be used. */
function describeHedgeProblem(cause) {
  return `The volumes may lack the newest hedges, because their file cannot be used: ${cause}`;
}

/** Show the overview, or say how to get a first book. */
function showOverview(overview) {
  if (!overview.total) {
    showMessage("No schedules yet", "Give a portfolio or a meter a gate, as --gate 12:00.");
    return;
  }
  const deadlines = collectDeadlines(overview.books);
  const problem = overview.hedge_problem;
  fillSection("deadlines", [deadlines, problem], () => [
    problem && element("p#hedge-problem.loss", { role: "alert" }, describeHedgeProblem(problem)),
    element("ul", deadlines.map(buildDeadline)),
  ]);
  revealSection("book-filter");
  byId("book-count").textContent = describeBooks(overview);
  showGrid(overview);
}

/** Fetch the books that match the search box, and return a function that shows them. */
export async function loadOverview() {
  const overview = await fetchJson("overview", { q: byId("book-search").value });
  return () => showOverview(overview);
}

byId("only-attention").addEventListener("change", () => showGrid(shown.overview));
byId("book-search").addEventListener("input", requestRefresh);
byId("book-search").addEventListener("keydown", (event) => {
  if (event.key !== "ArrowDown" && event.key !== "Enter") return;
  event.preventDefault();
  gridFocus.focus();
});
