/** The bar of a book's screen, which chooses the book, the delivery day, the gate and the unit. */
import { element } from "./dom.js";
import { link, navigateTo } from "./routing.js";
import { fillSection } from "./sections.js";
import { formatClockTime, formatDateTime, formatWeekday } from "./times.js";

/** A date field has a value after each digit of its year. Only one from this day on is complete. */
const FIRST_DAY = "1971-01-01";

/** Build the list of books. The one on show is in it, even if the desk's list was cut short. */
function buildBookField(bookNames, meter) {
  const names = bookNames.includes(meter) ? bookNames : [meter, ...bookNames];
  const options = names.map((name) =>
    element("option", { value: name, selected: name === meter && "" }, name),
  );
  const onchange = ({ target }) => navigateTo({ book: target.value });
  return element("select", { onchange, "aria-label": "Book" }, options);
}

/** Build a link to a neighbouring day, or a blank of the same size if there is no such day. */
function buildDayStep(meter, day, symbol, label) {
  if (!day) return element("span.step", { "aria-hidden": "true" }, symbol);
  return link(symbol, { book: meter, day }, { class: "step", "aria-label": label, title: label });
}

/** Build the field of the delivery day, between the links to the days before and after it. */
function buildDayField({ meter, day, earlier_day, later_day }) {
  let isTyping = false;

  /** Go to the day in the field, if that is another whole date. */
  function goToDay({ target: { value } }) {
    if (value >= FIRST_DAY && value !== day) navigateTo({ book: meter, day: value });
  }

  // A picked date counts at once. A typed one counts at Enter, or on leaving the field.
  const input = element("input", {
    type: "date",
    value: day ?? null,
    "aria-label": "Delivery day",
    onpointerdown: () => (isTyping = false),
    onkeydown: (event) => (event.key === "Enter" ? goToDay(event) : (isTyping = true)),
    onchange: (event) => isTyping || goToDay(event),
    onblur: goToDay,
  });
  return element(
    "div.day",
    buildDayStep(meter, earlier_day, "←", "The day before"),
    input,
    buildDayStep(meter, later_day, "→", "The day after"),
  );
}

/** Return the route of one of a day's closings: a gate, or one product of a rolling gate. */
function routeOfClosing({ meter, day }, { gate_name, product_start }) {
  return { book: meter, day, gate: gate_name, product: product_start };
}

/** Say how far the trading at a closing has come, as a badge. */
function buildClosingBadge({ version, is_booked, is_submitted, is_open }) {
  if (is_submitted) return element("span.badge.done", "submitted");
  if (!is_open && !is_booked) return element("span.badge.danger", "missed");
  if (!is_open) return element("span.badge", "closed");
  return version === null
    ? element("span.badge", "to come")
    : element("span.badge.warning", "open");
}

/**
 * Build a gate's tab from its closings, of which a rolling gate has one for each product.
 *
 * The tab links to the closing on show. Otherwise it links to the first open closing that has a
 * schedule, or else to the last that has one. With no schedule at all, it is not a link.
 */
function buildGateTab(schedule, closings) {
  const issued = closings.filter(({ version }) => version !== null);
  const closing =
    closings.find((candidate) => isOnShow(schedule, candidate)) ??
    issued.find(({ is_open }) => is_open) ??
    issued.at(-1) ??
    closings[0];
  const { gate_name, gate, version } = closing;
  const { timezone } = schedule;
  const time = `${formatWeekday(gate, timezone)} ${formatClockTime(gate, timezone)}`;
  const content = [element("strong", gate_name), ` ${time} `, buildClosingBadge(closing)];
  const title = `Closes ${formatDateTime(gate, timezone)}`;
  if (version === null) return element("span.tab", { title: `${title}. No schedule.` }, content);
  const attributes = { class: "tab", title, "aria-current": isOnShow(schedule, closing) && "page" };
  return link(content, routeOfClosing(schedule, closing), attributes);
}

/** Return whether a closing is the one of the schedule on show. */
function isOnShow(schedule, { gate_name, product_start }) {
  return gate_name === schedule.gate_name && product_start === schedule.product_start;
}

/** Build the list of those products of the rolling gate on show that have a schedule. */
function buildProductField(schedule, closings) {
  const issued = closings.filter(({ version }) => version !== null);
  const options = issued.map((closing) =>
    element(
      "option",
      { selected: isOnShow(schedule, closing) && "" },
      `From ${formatClockTime(closing.product_start, schedule.timezone)}`,
    ),
  );
  const onchange = ({ target }) =>
    navigateTo(routeOfClosing(schedule, issued[target.selectedIndex]));
  return element("select", { onchange, "aria-label": "Product" }, options);
}

/** Build a tab for each of the day's gates, and the list of products if the gate on show rolls. */
function buildGateTabs(schedule) {
  const closingsByGate = Map.groupBy(schedule.gates, ({ gate_name }) => gate_name);
  const tabs = [...closingsByGate.values()].map((closings) => buildGateTab(schedule, closings));
  return [
    element("nav#gates", { "aria-label": "Gates" }, tabs),
    schedule.product_start !== null &&
      buildProductField(schedule, closingsByGate.get(schedule.gate_name)),
  ];
}

/**
 * Show the bar above a schedule.
 * @param {BookScreen} screen
 */
export function showBookBar({ schedule, bookNames, scale }) {
  const { meter, day, gate_name, product_start, gates, earlier_day, later_day } = schedule;
  const shown = [meter, day, gate_name, product_start, scale.unit];
  fillSection("book-bar", [shown, bookNames, gates, earlier_day, later_day], () => [
    buildBookField(bookNames, meter),
    buildDayField(schedule),
    buildGateTabs(schedule),
    scale.buildSwitch(),
  ]);
}

/** Show the bar without a schedule, so that another book or day can be chosen after a refusal. */
export function showBareBookBar(bookNames, { meter, day }) {
  fillSection("book-bar", [bookNames, meter, day], () => [
    buildBookField(bookNames, meter),
    buildDayField({ meter, day }),
    link("Its next schedule", { book: meter }),
  ]);
}
