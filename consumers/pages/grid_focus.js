/** Work a tree grid by keyboard and by pointer, a whole row at a time. */
import { isKeyTaken } from "./shortcuts.js";

/** How many rows each key moves the focus by. */
const ROW_STEPS = {
  ArrowDown: 1,
  ArrowUp: -1,
  PageDown: 10,
  PageUp: -10,
  End: Infinity,
  Home: -Infinity,
};

/**
 * The current row of a grid that is rebuilt and reordered while the user is in it.
 *
 * Each row has a `data-key` that outlasts a rebuild. Only the current row is a stop of the Tab key.
 */
export class GridFocus {
  #container;
  #actions;
  #currentKey = null;

  /**
   * Start to listen for the focus, clicks and keys of a grid.
   * @param {HTMLElement} container The element that holds the grid, and is never replaced.
   * @param {{open: function(string), fold: function(string, boolean)}} actions What to do with a
   *   row, given its key: open it, and hide or show the rows below it.
   */
  constructor(container, actions) {
    this.#container = container;
    this.#actions = actions;
    container.addEventListener("focusin", (event) => this.#select(this.#rowOf(event)));
    container.addEventListener("click", (event) => this.#handleClick(event));
    document.addEventListener("keydown", (event) => this.#handleKey(event));
  }

  /**
   * Call a function that may rebuild the grid, and keep the current row and its focus.
   *
   * When the grid comes back from another view, the row that was current gets the focus again.
   */
  keepAcross(rebuild) {
    const key = this.#currentKey;
    const hadFocus = this.#container.contains(document.activeElement);
    const isReturning = this.#container.hidden && key !== null;
    rebuild();
    const row = this.#findRow(key);
    this.#select(row);
    this.#currentKey = row?.dataset.key === key ? key : null;
    if (hadFocus) row?.focus({ preventScroll: true });
    if (isReturning) queueMicrotask(() => row?.focus()); // By then the other view is hidden.
  }

  /** Move the focus to the current row. */
  focus() {
    this.#findRow(this.#currentKey)?.focus();
  }

  /** Return the grid's rows, without its heading. */
  #rows() {
    return [...this.#container.querySelectorAll("[data-key]")];
  }

  /** Return the row that has a key, or else the first. */
  #findRow(key) {
    const rows = this.#rows();
    return rows.find((row) => row.dataset.key === key) ?? rows[0];
  }

  /** Return the row that an event happened in, or null. */
  #rowOf(event) {
    return this.#container.contains(event.target) ? event.target.closest("[data-key]") : null;
  }

  /** Make a row the current one. */
  #select(selected) {
    if (!selected) return;
    this.#currentKey = selected.dataset.key;
    for (const row of this.#rows()) {
      const tabIndex = row === selected ? "0" : "-1";
      if (row.getAttribute("tabindex") !== tabIndex) row.setAttribute("tabindex", tabIndex);
    }
  }

  /** Open the row that was clicked, unless the click was on a control or ended a selection. */
  #handleClick(event) {
    const row = this.#rowOf(event);
    if (row && !event.target.closest("a, button") && getSelection().isCollapsed) {
      this.#actions.open(row.dataset.key);
    }
  }

  /** Act on a key in the grid. From elsewhere on the page, the up and down arrows enter it. */
  #handleKey(event) {
    if (this.#container.hidden || isKeyTaken(event)) return;
    const { key } = event;
    const row = this.#rowOf(event);
    if (!row) {
      if (key !== "ArrowDown" && key !== "ArrowUp") return;
      this.focus();
    } else if (key in ROW_STEPS) {
      const rows = this.#rows();
      const index = rows.indexOf(row) + ROW_STEPS[key];
      rows[Math.min(Math.max(index, 0), rows.length - 1)].focus();
    } else if (key === "ArrowLeft" || key === "ArrowRight") {
      this.#actions.fold(row.dataset.key, key === "ArrowLeft");
    } else if (key === "Enter" && event.target === row) {
      this.#actions.open(row.dataset.key);
    } else {
      return;
    }
    event.preventDefault();
  }
}
