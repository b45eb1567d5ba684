/**
 * One meter as a worker has it at present: its forecast, the order's attribution, and its costs.
 *
 * `meterView` is the worker's answer for one meter. Its `start` is the end of the newest reading,
 * and so the start of lead 1. Its `costs` has an entry for each of a few leads, the furthest last.
 * For a meter with a gate, `running_cost` is the schedule's cost, and has a `lead` of 0. Otherwise
 * it is the cost over the leads from `first_lead` to `lead`, which count each interval once.
 */
import { element, keyFigures, table } from "./dom.js";
import { chartContainer, fillSection } from "./sections.js";
import { SECONDS_PER_DAY, formatClockTime, formatDateTime, formatWeekday } from "./times.js";
import {
  COMPONENT_LABELS,
  STATUS_WARNINGS,
  capitalize,
  describeCurrency,
  formatAmount,
  formatCash,
  formatCount,
  formatDuration,
  formatPercent,
} from "./wording.js";

const SCHEDULE_LEAD = 0;
const SILENT_WARNING =
  "Silent: the other meters have reported far beyond its newest reading, so this forecast is old.";

/** Return what a meter measures: "load", or "output" if it is a generator. */
function nameQuantity({ kind }) {
  return kind === "generation" ? "output" : "load";
}

/** Say when the orders behind some costs were made, as `at the gate` or `2 h ahead`. */
function describeTiming({ lead, first_lead = lead }, { interval_minutes }) {
  if (lead === SCHEDULE_LEAD) return "at the gate";
  const [nearest, furthest] = [first_lead, lead].map((intervals) =>
    formatDuration(60 * intervals * interval_minutes),
  );
  return first_lead === lead ? `${furthest} ahead` : `${nearest} to ${furthest} ahead`;
}

/** Name the leads behind some costs, as `schedule`, `lead 48` or `leads 1 to 48`. */
function describeLeads({ lead, first_lead = lead }) {
  if (lead === SCHEDULE_LEAD) return "schedule";
  return first_lead === lead ? `lead ${lead}` : `leads ${first_lead} to ${lead}`;
}

/** Describe the running cost as a key figure: per day, unless a part of each day is unscored. */
function describeCost({ n, cost, mdc }, currency) {
  if (n && mdc.order === null) {
    const label = `Cost of ${formatCount(n, "scored interval")}`;
    return { id: "cost", label, value: formatCash(cost.order, currency) };
  }
  return { id: "mdc", label: "Cost per day", value: formatCash(mdc.order, currency) };
}

/** Say at which prices the meter's errors are costed. */
function describePrices({ over_price, under_price, vary, settle }) {
  if (settle) return "at the imbalance prices";
  const surplus = `${formatAmount(over_price)} per MWh for a surplus`;
  const shortfall = `${formatAmount(under_price)} for a shortfall`;
  return `at ${surplus} and ${shortfall}${vary ? ", where no other price applied" : ""}`;
}

/** Build the next interval's order and the running cost, with a line to explain them. */
function buildSummary(meterView, currency) {
  const { start, timezone, unit, order, expected, prices } = meterView;
  const running = meterView.running_cost;
  const quantity = nameQuantity(meterView);
  return [
    keyFigures(
      {
        id: "order",
        label: `Order for ${formatClockTime(start, timezone)}`,
        value: `${formatAmount(order[0])} ${unit}`,
      },
      {
        id: "expected",
        label: `Expected ${quantity}`,
        value: `${formatAmount(expected[0])} ${unit}`,
      },
      describeCost(running, currency),
      {
        id: "saved",
        label: `Saved by the margin in ${formatDuration(SECONDS_PER_DAY * running.days)}`,
        value: formatCash(running.cost.expected - running.cost.order, currency),
      },
    ),
    element(
      "p#saved-about.faint",
      `Against ordering the expected ${quantity} ${describeTiming(running, meterView)}, ` +
        `${describePrices(prices)}, ${describeCurrency(currency)}. ` +
        `That is over the meter's life, with its warm-up: ${formatCount(running.n, "interval")} ` +
        "scored. Those that still lack an actual reading are not among them.",
    ),
  ];
}

/** Build the chart of the recent load, followed by the forecast. */
function buildForecastChart(meterView) {
  const { load, p10, p90, expected, order, start, interval_minutes } = meterView;
  const pastBlanks = load.map(() => null);
  const futureBlanks = order.map(() => null);
  const times = [...pastBlanks, ...futureBlanks].map(
    (_, index) => start + 60 * interval_minutes * (index - load.length),
  );
  const curves = [p10, p90, expected, order].map((curve) => [...pastBlanks, ...curve]);
  const quantity = nameQuantity(meterView);
  const lines = charts.FORECAST_LINES.map((line) =>
    line.colour === "load" ? { ...line, label: capitalize(quantity) } : line,
  );
  return chartContainer("chart", `Recent ${quantity}, and the forecast`, {
    lines,
    data: [times, ...curves, [...load, ...futureBlanks]],
    zone: meterView.timezone,
    yLabel: meterView.unit,
    height: 300,
  });
}

/** Build the table of the order's components, with a column for each lead that has a cost. */
function buildAttributionTable(meterView) {
  const { explanation, order, unit, start, interval_minutes, timezone } = meterView;
  const leads = meterView.costs.map(({ lead }) => lead);

  /** Build a row from values that start at lead 1. */
  function buildRow(label, values) {
    return [label, ...leads.map((lead) => formatAmount(values[lead - 1]))];
  }

  const leadHeadings = leads.map((lead) => {
    const epochS = start + 60 * interval_minutes * (lead - 1);
    return `${formatWeekday(epochS, timezone)} ${formatClockTime(epochS, timezone)} (lead ${lead})`;
  });
  const rows = Object.entries(COMPONENT_LABELS)
    .filter(([component]) => explanation[component]?.some(Boolean))
    .map(([component, label]) => buildRow(label, explanation[component]));
  return table("explanation", [unit, ...leadHeadings], [...rows, buildRow("Order", order)]);
}

/**
 * Return the entries that the cost table lists, leaving out leads that cover only part of the day.
 *
 * With a schedule, these are the leads with at least half its scored intervals, and the schedule.
 * Without one, they are all the leads, or the running cost alone if that spans several leads.
 */
function selectCosts({ costs, running_cost }) {
  if (running_cost.lead === SCHEDULE_LEAD) {
    const isScoredAllDay = ({ n }) => 2 * n >= running_cost.n;
    return [...costs.filter(isScoredAllDay), running_cost];
  }
  return running_cost.first_lead === running_cost.lead ? costs : [running_cost];
}

/** Build the table of the mean daily cost of the order and of its baselines, by lead. */
function buildCostTable(meterView) {
  const rows = selectCosts(meterView).map((costs) => [
    `${describeTiming(costs, meterView)} (${describeLeads(costs)})`,
    formatCash(costs.mdc.order),
    formatCash(costs.mdc.expected),
    formatCash(costs.mdc.last_week),
    formatPercent(costs.over_share),
  ]);
  return table("costs", ["Ordered", "Order", "Expected", "Last week", "Over-share"], rows);
}

/**
 * Show one of a worker's meters.
 * @param {object} meterView
 * @param {?string} currency The currency of the prices, if the worker has been told it.
 */
export function showLiveMeter(meterView, currency) {
  const { meter, start, timezone, status, is_silent, target_over_share } = meterView;
  fillSection("live", meterView, () => [
    element("h2#name", meter),
    element("p#about.faint", `Readings to ${formatDateTime(start, timezone)} (${timezone})`),
    is_silent && element("p#silent.loss", SILENT_WARNING),
    status in STATUS_WARNINGS && element("p#doubt.loss", STATUS_WARNINGS[status]),
    buildSummary(meterView, currency),
    buildForecastChart(meterView),
    element("h2", "What makes up the order"),
    buildAttributionTable(meterView),
    element("h2", "Running cost"),
    element(
      "p.faint",
      "Mean daily cost of each way to order. " +
        `The prices ask for an over-share of ${formatPercent(target_over_share)}.`,
    ),
    buildCostTable(meterView),
  ]);
}
