// The live page. It asks the worker's API every two seconds, and only ever sets text.
"use strict";

const byId = (id) => document.getElementById(id);
const { amount, percent } = charts;
const DOUBTS = {
  suspect: "Suspect: its newest readings are not believed, and the expected load stands in for them.",
  flat: "Flat: it keeps giving the same value. What it had learned is kept.",
  changing: "Changing: it is forecast at a new level. What it had learned is kept.",
};
const PARTS = {
  usual: "Usual load", calendar: "Calendar", temperature: "Temperature", sun: "Sun", wind: "Wind",
  inputs: "Your inputs", recent: "Recent readings", margin: "Margin",
};
let chosen = new URLSearchParams(location.hash.slice(1)).get("meter");
let chart = null;
let drawn = null;
let listed = "";
let asked = 0;

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function choose(meter) {
  chosen = meter;
  history.replaceState(null, "", `#${new URLSearchParams({ meter })}`);
  refresh();
}

function showList({ total, matching, meters, in_doubt }) {
  byId("empty").hidden = total > 0;
  byId("list").hidden = total === 0;
  const shown = meters.length < matching ? `${meters.length} of ${amount(matching)}` : amount(matching);
  byId("count").textContent = matching ? `${shown} listed, by cost per day` : "No meter matches.";
  byId("in-doubt").hidden = !in_doubt;
  byId("in-doubt").textContent = `${in_doubt} in doubt. Search for suspect, flat or changing.`;
  // Buttons are kept while the order holds, so that a click or the focus is not lost.
  const order = JSON.stringify(meters.map((row) => row.meter));
  if (order !== listed) {
    listed = order;
    byId("meters").replaceChildren(
      ...meters.map(({ meter }) => {
        const button = element("button", element("span", meter), element("span"));
        button.addEventListener("click", () => choose(meter));
        return element("li", button);
      }),
    );
  }
  byId("meters").querySelectorAll("button").forEach((button, i) => {
    const { status, mdc } = meters[i];
    button.lastChild.textContent = `${status in DOUBTS ? `${status} · ` : ""}${amount(mdc.order)}`;
    button.setAttribute("aria-current", meters[i].meter === chosen);
  });
}

function showChart(view) {
  const past = view.load.map(() => null);
  const ahead = view.order.map(() => null);
  const times = [...past, ...ahead].map((_, i) => view.start + 60 * view.interval_minutes * (i - past.length));
  const curves = [view.p10, view.p90, view.expected, view.order].map((curve) => [...past, ...curve]);
  const data = [times, ...curves, [...view.load, ...ahead]];
  if (drawn?.meter !== view.meter) {
    chart?.destroy();
    chart = charts.draw(byId("chart"), { data, lines: charts.FORECAST_LINES, zone: view.timezone, yLabel: view.unit, height: 300 });
  } else if (drawn.start !== view.start) {
    chart.setData(data);
  }
  drawn = view;
}

function showExplanation({ explanation, order, costs, unit }) {
  const leads = costs.map(({ lead }) => lead);
  const row = (tag, name, cells) => element("tr", ...[name, ...cells].map((cell) => element(tag, cell)));
  const atLeads = (values) => leads.map((lead) => amount(values[lead - 1]));
  const parts = Object.entries(PARTS).filter(([part]) => explanation[part].some((value) => value));
  byId("explanation").replaceChildren(
    element("thead", row("th", unit, leads.map((lead) => `Lead ${lead}`))),
    element("tbody", ...parts.map(([part, name]) => row("td", name, atLeads(explanation[part]))), row("td", "Order", atLeads(order))),
  );
}

function showMeter(view) {
  byId("detail").hidden = !view;
  if (!view) return;
  const furthest = view.costs.at(-1);
  const start = charts.stamp(charts.clockOf(view.timezone)(view.start));
  byId("name").textContent = view.meter;
  byId("about").textContent = `Readings to ${start} (${view.timezone})${view.status === "warming_up" ? ". Still warming up." : ""}`;
  byId("doubt").hidden = !(view.status in DOUBTS);
  byId("doubt").textContent = DOUBTS[view.status] ?? "";
  byId("order").textContent = `${amount(view.order[0])} ${view.unit}`;
  byId("expected").textContent = `${amount(view.expected[0])} ${view.unit}`;
  byId("mdc").textContent = amount(furthest.mdc.order);
  byId("saved").textContent = amount(furthest.cost.expected - furthest.cost.order);
  byId("costs-about").textContent =
    `Mean daily cost of each way to order. The figures above are for lead ${furthest.lead}, against ` +
    `ordering the expected load. The prices ask for an over-share of ${percent(view.target_over_share)}.`;
  byId("costs").replaceChildren(
    ...view.costs.map(({ lead, mdc, over_share }) => {
      const cells = [lead, amount(mdc.order), amount(mdc.expected), amount(mdc.last_week), percent(over_share)];
      return element("tr", ...cells.map((cell) => element("td", cell)));
    }),
  );
  showChart(view);
  showExplanation(view);
}

async function get(path, parameters) {
  const response = await fetch(`${path}?${new URLSearchParams(parameters)}`);
  return response.ok ? response.json() : null;
}

async function refresh() {
  const turn = ++asked;
  try {
    const list = await get("api/meters", { q: byId("search").value });
    const meter = chosen ?? list.meters[0]?.meter;
    const view = meter !== undefined && list.total ? await get("api/meters/", { id: meter }) : null;
    if (turn !== asked) return;
    chosen = view ? meter : null;
    showList(list);
    showMeter(view);
    byId("status").textContent = `Live: ${amount(list.total)} meter${list.total === 1 ? "" : "s"} on this worker`;
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
    byId("status").textContent = "The worker does not answer. Trying again…";
  }
}

async function keepFresh() {
  if (!document.hidden) await refresh();
  setTimeout(keepFresh, 2000);
}

byId("search").addEventListener("input", refresh);
keepFresh();
