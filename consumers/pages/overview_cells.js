/**
 * The columns of the overview's grid, and what each shows of a line.
 *
 * A *line* is one gate of one book, with the book's place in the tree. overview.js makes them. A
 * book's *parts* are the books below it in that tree, such as its sub-portfolios.
 */
import { countdown } from "./countdown.js";
import { element } from "./dom.js";
import { link } from "./routing.js";
import { formatClockTime, formatDay, formatWeekday, formatZone } from "./times.js";
import { formatCount, formatFixed } from "./wording.js";

/** A kilowatt, which is the smallest lot by default. */
const VOLUME_DECIMALS = 3;
const SVG = "http://www.w3.org/2000/svg";
/** The share of its slot that a bar of a profile fills. */
const BAR_WIDTH = 0.8;

const ATTENTION_BADGES = {
  no_schedule: ["danger", "No schedule"],
  changed: ["danger", "Changed"],
  needs_a_look: ["warning", "Needs a look"],
  closing: ["warning", "Closing soon"],
};
const SUBMISSION_BADGES = {
  part: ["warning", "Some days"],
  all: ["done", "✓ Submitted"],
  imported: ["done", "✓ Imported"],
  changed: ["warning", "Older version"],
};

/** Build a badge from its style and its text. */
function badge([style, text]) {
  return element(`span.badge.${style}`, text);
}

/** Return the route of the screen of a line's book: at the line's gate, if that has a schedule. */
export function routeOf({ book, gate }) {
  if (!gate.bids) return { book: book.meter };
  const product = gate.is_rolling ? gate.start : null;
  return { book: book.meter, gate: gate.gate, day: gate.bids.first_day_to_check, product };
}

/** Format a deadline on its gate's clock, as `Fri 12:00 CET`. */
export function formatDeadline(epochS, zone) {
  const clockTime = formatClockTime(epochS, zone);
  return `${formatWeekday(epochS, zone)} ${clockTime} ${formatZone(epochS, zone)}`;
}

/** Say what a book is. A portfolio may have loads and generators, so it is not called a load. */
function describeKind({ kind, is_portfolio }) {
  if (kind === "generation") return "Generation";
  return is_portfolio ? "Portfolio" : "Load";
}

/** Build a book's name, after the button that folds its parts. Further lines do not repeat it. */
function buildName(line, { fold }) {
  const { book, isFirst, hasParts, isFolded } = line;
  if (!isFirst) return element("span.visually-hidden", book.meter);
  const label = `${isFolded ? "Show" : "Hide"} the parts of ${book.meter}`;
  const foldButton = { type: "button", tabindex: -1, "aria-label": label, onclick: fold };
  return element(
    "div",
    hasParts ? element("button.fold", foldButton, isFolded ? "▸" : "▾") : element("span.fold"),
    link(book.meter, routeOf(line), { tabindex: -1, title: book.meter }),
    element("span.kind", describeKind(book)),
  );
}

/** Build the badge that says why a line needs attention, or that one of its hidden parts does. */
function buildAttention({ gate, isFirst, hidesAttention }) {
  if (gate.attention) return badge(ATTENTION_BADGES[gate.attention]);
  return isFirst && hidesAttention && badge(["warning", "In its parts"]);
}

/** Format a gate's delivery, as `Sat 6 Apr`, `Sat 6 to Mon 8 Apr` or `Fri 5, 12:00–24:00`. */
function formatDelivery({ days, start, end, is_whole_day, trading_timezone: zone }) {
  const [firstWeekday, firstDate] = formatDay(days[0]).split(" ");
  const [lastWeekday, lastDate, month] = formatDay(days.at(-1)).split(" ");
  let dates = `${lastWeekday} ${lastDate}`;
  if (days.length > 1) dates = `${firstWeekday} ${firstDate} to ${dates}`;
  if (is_whole_day) return `${dates} ${month}`;
  const endTime = formatClockTime(end, zone).replace("00:00", "24:00");
  return `${dates}, ${formatClockTime(start, zone)}–${endTime}`;
}

/** Build a badge for each side that a gate trades on. A closed gate's are in the past tense. */
function buildSides({ bids, is_open }) {
  const sides = [];
  if (bids.buy_mwh) sides.push(is_open ? ["buy", "Buy"] : ["past", "Bought"]);
  if (bids.sell_mwh) sides.push(is_open ? ["sell", "Sell"] : ["past", "Sold"]);
  return sides.length ? sides.map(badge) : badge(["past", "Flat"]);
}

/** Format a volume. Zero is left blank, so that the side that is traded stands out. */
function formatVolume(volume) {
  return volume ? formatFixed(volume, VOLUME_DECIMALS) : "";
}

/** Draw a profile as bars, upwards for what is bought and downwards for what is sold. */
function drawProfile(profileMw) {
  const highest = Math.max(...profileMw, 0);
  const range = highest - Math.min(...profileMw, 0);
  if (!range) return false;
  const picture = document.createElementNS(SVG, "svg");
  picture.setAttribute("viewBox", `0 0 ${profileMw.length} 1`);
  picture.setAttribute("preserveAspectRatio", "none");
  picture.setAttribute("aria-hidden", "true");

  /** Add a shape to the picture. */
  function addPath(className, commands) {
    const path = picture.appendChild(document.createElementNS(SVG, "path"));
    path.setAttribute("class", className);
    path.setAttribute("d", commands);
  }

  for (const [side, sign] of Object.entries({ buy: 1, sell: -1 })) {
    const bars = profileMw.map((mw, x) =>
      sign * mw > 0 ? `M${x} ${highest / range}v${-mw / range}h${BAR_WIDTH}v${mw / range}z` : "",
    );
    addPath(side, bars.join(""));
  }
  addPath("axis", `M0 ${highest / range}H${profileMw.length}`);
  return picture;
}

/** Build the count of the findings, with the first one's message. */
function buildFindings({ warnings, notices, finding }) {
  if (!finding) return element("span.nothing", "None");
  const count = warnings
    ? badge(["warning", formatCount(warnings, "warning")])
    : badge(["past", formatCount(notices, "notice")]);
  return element("div", { title: finding }, count, element("span.message", finding));
}

/** Say why a gate has no bids. */
function explainNoBids({ is_open, attention, due, closes, timezone }) {
  if (!is_open) return "The gate closed before it had a schedule.";
  if (due === closes) return "No schedule yet.";
  const time = formatDeadline(due, timezone);
  return attention ? `The schedule was due ${time}.` : `The schedule is due ${time}.`;
}

/** Say whether a gate's bids have been submitted. At a closed gate, they count even if not. */
function buildSubmission({ bids, is_open }) {
  if (bids.submission in SUBMISSION_BADGES) return badge(SUBMISSION_BADGES[bids.submission]);
  return element("span.unsubmitted", is_open ? "Not yet" : "By default");
}

/** The columns that every line has. Each `build` takes the line, and the actions on its book. */
const GATE_COLUMNS = [
  { name: "book", heading: "Book", build: buildName },
  { name: "attention", heading: "Attention", build: buildAttention },
  { name: "gate", heading: "Gate", build: ({ gate }) => gate.gate },
  {
    name: "closes",
    heading: "Closes",
    build: ({ gate }) => formatDeadline(gate.closes, gate.timezone),
  },
  { name: "left", heading: "Time left", build: ({ gate }) => countdown(gate.closes) },
  { name: "delivery", heading: "Delivery", build: ({ gate }) => formatDelivery(gate) },
];

/** The columns of a gate that has bids. Each `build` takes the gate. */
const BID_COLUMNS = [
  { name: "side", heading: "Side", build: buildSides },
  {
    name: "peak",
    heading: "Peak MW",
    hint: "The largest volume to trade in any product",
    build: ({ bids }) => formatVolume(bids.peak_mw),
  },
  { name: "bought", heading: "Buy MWh", build: ({ bids }) => formatVolume(bids.buy_mwh) },
  { name: "sold", heading: "Sell MWh", build: ({ bids }) => formatVolume(bids.sell_mwh) },
  {
    name: "profile",
    heading: "Profile",
    hint: "The volume over the delivery: bought upwards, and sold downwards",
    build: ({ bids }) => drawProfile(bids.profile_mw),
  },
  {
    name: "order",
    heading: "Order MWh",
    hint: "The whole order, before hedges and earlier gates",
    build: ({ bids }) => formatFixed(bids.order_mwh, VOLUME_DECIMALS),
  },
  { name: "findings", heading: "Findings", build: ({ bids }) => buildFindings(bids) },
  {
    name: "overridden",
    heading: "Overridden",
    build: ({ bids }) =>
      bids.overrides
        ? badge(["edited", formatCount(bids.overrides, "override")])
        : element("span.nothing", "No"),
  },
  { name: "submitted", heading: "Submitted", build: buildSubmission },
];

export const COLUMNS = [...GATE_COLUMNS, ...BID_COLUMNS];

/**
 * Build the cells of a line's row.
 * @param {object} line
 * @param {{fold: function(): void}} actions `fold` hides the book's parts, or shows them again.
 */
export function buildCells(line, actions) {
  /** Build a column's cell. A phone has no headings, and shows the label beside the value. */
  function buildCell({ name, heading }, content) {
    return element(`td.${name}`, { role: "gridcell", "data-label": heading }, content);
  }

  const { gate } = line;
  const cells = GATE_COLUMNS.map((column) => buildCell(column, column.build(line, actions)));
  if (gate.bids) {
    return [...cells, ...BID_COLUMNS.map((column) => buildCell(column, column.build(gate)))];
  }
  const attributes = { role: "gridcell", colspan: BID_COLUMNS.length };
  return [...cells, element("td.no-bids", attributes, explainNoBids(gate))];
}
