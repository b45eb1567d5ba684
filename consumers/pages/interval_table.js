/**
 * The table of a book's screen: a row for each interval, or for each product that the gate trades.
 *
 * While an override is previewed, the table has the order and the open volume that it would give.
 */
import { buildSwitch, readChoice } from "./book_choices.js";
import { byId, element } from "./dom.js";
import { sideOf } from "./open_volume.js";
import { choosePeriod } from "./override_form.js";
import { fillSection } from "./sections.js";
import { formatClockTime } from "./times.js";
import { capitalize, formatAmount, formatFixed } from "./wording.js";

const CHOICE_NAME = "Rows";
const ROW_CHOICES = { intervals: "Intervals", bids: "Bids" };
/** The decimals of a bid in MW, unless its lot needs more. */
const MIN_BID_DECIMALS = 3;
const MAX_BID_DECIMALS = 6;

/**
 * One column of the table.
 * @typedef {object} Column
 * @property {string} name
 * @property {Array<string | Node>} cells
 * @property {string} [meaning] What its name means, if that is not plain.
 * @property {string} [className] A phone leaves out a `detail`, and a narrow table the `band`.
 */

/** Build the cell of a volume to trade: Buy or Sell, and its size formatted by `format`. */
function buildOpenCell(volume, position, format) {
  if (!volume) return format(volume);
  const side = sideOf(volume, position);
  return element(
    `span.open.${side}`,
    element("span", capitalize(side)),
    ` ${format(Math.abs(volume))}`,
  );
}

/** List the columns of the schedule's intervals. */
function listIntervalColumns({ schedule, position: storedPosition, comparison, preview, scale }) {
  const { curves, actual } = schedule;
  const position = preview?.position ?? storedPosition;
  const format = (figure) => scale.format(figure);
  const formatValues = (values) => scale.fromValues(values).map(format);
  const changes = preview?.order.map((value, index) => value - curves.order[index]);
  return [
    { name: "Order", cells: formatValues(preview?.order ?? curves.order) },
    preview && {
      name: "Change",
      cells: scale
        .fromValues(changes)
        .map((change) => (change ? scale.format(change, { isChange: true }) : "")),
    },
    !preview && { name: "Expected", cells: formatValues(curves.expected), className: "detail" },
    {
      name: "p10",
      meaning: "One value in ten should fall below this.",
      cells: formatValues(curves.p10),
      className: "detail band",
    },
    {
      name: "p90",
      meaning: "One value in ten should fall above this.",
      cells: formatValues(curves.p90),
      className: "detail band",
    },
    comparison.values && {
      name: comparison.label,
      meaning: comparison.option,
      cells: formatValues(comparison.values),
      className: "detail",
    },
    actual.some((value) => value !== null) && { name: "Actual", cells: formatValues(actual) },
    position && {
      name: "Position",
      meaning: "The hedges, and all that has been traded so far.",
      cells: scale.fromMw(position.position_mw).map(format),
    },
    position && {
      name: "Open",
      meaning: "The order less the position, in whole lots.",
      cells: scale
        .fromMw(position.open_mw)
        .map((volume) => buildOpenCell(volume, position, format)),
    },
  ].filter(Boolean);
}

/** Return the fewest decimals that show every multiple of a lot. */
function countBidDecimals(lotMw) {
  let decimals = MIN_BID_DECIMALS;
  while (decimals < MAX_BID_DECIMALS && Number(lotMw.toFixed(decimals)) !== lotMw) decimals += 1;
  return decimals;
}

/** List the columns of the gate's products, which are in MW as in the file of bids. */
function listBidColumns(position) {
  const { order_mw, hedged_mw, submitted_mw, mw: bidMw, lots, lot_mw } = position.bids;
  const decimals = countBidDecimals(lot_mw);
  const format = (mw) => formatFixed(mw, decimals);
  return [
    { name: "Order", cells: order_mw.map(format) },
    { name: "Hedged", cells: hedged_mw.map(format), className: "detail" },
    { name: "Traded", meaning: "At the earlier gates.", cells: submitted_mw.map(format) },
    { name: "Bid", cells: bidMw.map((mw) => buildOpenCell(mw, position, format)) },
    { name: "Lots", cells: lots.map(formatAmount), className: "detail" },
  ];
}

/** Put the cursor of the screen's charts on a time, or with null take it off them. */
function pointChartsAt(epochS) {
  for (const { chart } of byId("curves").querySelectorAll(".chart")) charts.pointAt(chart, epochS);
}

/** Build the row of one period. A click on it makes that the period of the next override. */
function buildRow({ schedule, preview }, startEpochS, endEpochS, cells) {
  const { times, interval_minutes, timezone, is_overridden, curves } = schedule;
  const stepS = 60 * interval_minutes;
  const indices = [...times.keys()].filter(
    (index) => times[index] < endEpochS && times[index] + stepS > startEpochS,
  );
  const isOverridden = indices.some((index) => is_overridden[index]);
  const isPreviewed = indices.some(
    (index) => preview && preview.order[index] !== curves.order[index],
  );
  const period = [times[indices[0]], times[indices.at(-1)] + stepS];
  const attributes = {
    class: [isOverridden && "overridden", isPreviewed && "previewed"].filter(Boolean).join(" "),
    onclick: ({ shiftKey }) => choosePeriod(...period, { isExtension: shiftKey }),
    onmousedown: (event) => event.shiftKey && event.preventDefault(), // It would select text.
    onmouseenter: () => pointChartsAt(period[0]),
  };
  const mark = { role: "img", "aria-label": "overridden", title: "Overridden" };
  const time = formatClockTime(startEpochS, timezone);
  const heading = element("td", time, isOverridden && element("span.mark", mark));
  return element("tr", attributes, heading, cells);
}

/** Build the table of some periods of equal length, in a container that scrolls. */
function buildTable(screen, { times, minutes, columns }) {
  const classOf = ({ className }) => className ?? null;
  const headings = columns.map((column) =>
    element(
      "th",
      { scope: "col", title: column.meaning ?? null, class: classOf(column) },
      column.name,
    ),
  );
  const rows = times.map((epochS, index) => {
    const cells = columns.map((column) =>
      element("td", { class: classOf(column) }, column.cells[index] ?? ""),
    );
    return buildRow(screen, epochS, epochS + 60 * minutes, cells);
  });
  return element(
    "div.scroll",
    { tabindex: 0, role: "group", "aria-label": "The table of intervals" },
    element(
      "table#orders.data",
      { onmouseleave: () => pointChartsAt(null) },
      element("thead", element("tr", element("th", { scope: "col" }, "From"), headings)),
      element("tbody", rows),
    ),
  );
}

/** Return what the table has for a choice of rows: its periods, its columns and its title. */
function describeTable(screen, choice) {
  const { schedule, preview, scale } = screen;
  if (choice === "bids") {
    const position = preview?.position ?? screen.position;
    const { times, product_minutes: minutes, lot_mw } = position.bids;
    const title = `MW, ${minutes} min, lot ${lot_mw}`;
    return { times, minutes, title, columns: listBidColumns(position) };
  }
  const { times, interval_minutes: minutes } = schedule;
  const title = `${scale.unit}, ${minutes} min`;
  return { times, minutes, title, columns: listIntervalColumns(screen) };
}

/** Leave the band out of a table that is too wide, so that it does not cut off the position. */
function fitColumns(container) {
  container.classList.remove("crowded");
  container.classList.toggle("crowded", container.scrollWidth > container.clientWidth);
}

/** Scroll the table to its first previewed row, unless one is in view already. */
function revealPreview(container) {
  const { top, bottom } = container.getBoundingClientRect();
  const headerPx = container.querySelector("thead").offsetHeight;
  const rows = [...container.querySelectorAll("tr.previewed")];
  const edges = rows.map((row) => row.getBoundingClientRect());
  if (!rows.length || edges.some((row) => row.top >= top + headerPx && row.bottom <= bottom))
    return;
  container.scrollTop += edges[0].top - top - 2 * headerPx;
}

/**
 * Show the table. A refresh leaves it scrolled to where it was.
 * @param {BookScreen} screen
 */
export function showIntervals(screen) {
  const { schedule, position, comparison, preview, scale } = screen;
  const { times, curves, actual, is_overridden } = schedule;
  const choice = position
    ? readChoice(CHOICE_NAME, Object.keys(ROW_CHOICES), "intervals")
    : "intervals";
  const previousContainer = byId("intervals").querySelector(".scroll");
  const scrollTop = previousContainer?.scrollTop ?? 0;
  const data = [times, curves, actual, is_overridden, position, comparison, preview, scale, choice];
  fillSection("intervals", data, () => {
    const content = describeTable(screen, choice);
    return [
      element(
        "div.panel-head",
        element("h2", content.title),
        preview && element("span.badge.preview", "Preview"),
        !preview &&
          is_overridden.includes(true) &&
          element("span.faint", element("span.mark"), " overridden"),
        position && buildSwitch(CHOICE_NAME, ROW_CHOICES, choice),
      ),
      buildTable(screen, content),
    ];
  });
  const container = byId("intervals").querySelector(".scroll");
  fitColumns(container);
  if (container === previousContainer) return;
  container.scrollTop = scrollTop;
  revealPreview(container);
}
