// Charts for the live page, the report and the outlook, on uPlot. Labels are always set as text.
"use strict";

const charts = (() => {
  const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

  function amount(value) {
    if (value === null || value === undefined) return "–";
    const whole = Number.isInteger(value) || Math.abs(value) >= 1000;
    const digits = whole ? { maximumFractionDigits: 0 } : { minimumSignificantDigits: 4, maximumSignificantDigits: 4 };
    return value.toLocaleString("en", digits);
  }

  const percent = (share) => (share === null ? "–" : `${(100 * share).toFixed(1)}%`);

  const tick = (value) =>
    value.toLocaleString("en", { notation: Math.abs(value) >= 1e4 ? "compact" : "standard", maximumSignificantDigits: 4 });

  // A Date whose local fields show the clock of a zone, given by its name or as ±HH:MM.
  function clockOf(zone) {
    const fixed = /^([+-])(\d\d):(\d\d)$/.exec(zone);
    const shift = fixed ? Number(`${fixed[1]}1`) * (3600 * fixed[2] + 60 * fixed[3]) : 0;
    return (second) => uPlot.tzDate(new Date(1000 * (second + shift)), fixed ? "Etc/UTC" : zone);
  }

  const stamp = uPlot.fmtDate("{WWW} {D} {MMM} {YYYY} {HH}:{mm}");
  const DAY = 86400;
  const TIME_TICKS = [
    [365 * DAY, "{YYYY}", null, null, null, null, null, null, 1],
    [28 * DAY, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
    [DAY, "{D} {MMM}", "\n{YYYY}", null, null, null, null, null, 1],
    [1, "{HH}:{mm}", "\n{D} {MMM}", null, "\n{D} {MMM}", null, null, null, 1],
  ];

  // `lines` is a list of {label, colour, dash, edge}. The two with `edge` bound a band.
  // With a `zone`, x is epoch seconds; otherwise it is a number that `xLabel` names.
  function draw(element, { data, lines, zone, xLabel, yLabel, height = 260, fromZero = false }) {
    const axis = { stroke: colour("faint"), grid: { stroke: colour("rule"), width: 1 }, ticks: { show: false }, labelFont: "12px system-ui" };
    const edges = lines.flatMap((line, i) => (line.edge ? [i + 1] : []));
    const x = zone
      ? { label: "Time", value: (_, second) => (second === null ? "–" : stamp(clockOf(zone)(second))) }
      : { label: xLabel, value: (_, value) => amount(value) };
    const options = {
      width: element.clientWidth,
      height,
      ...(zone && { tzDate: clockOf(zone) }),
      scales: {
        x: { time: Boolean(zone) },
        y: fromZero ? { range: (_, low, high) => [Math.min(low, 0), 1.05 * high || 1] } : {},
      },
      axes: [
        zone ? { ...axis, space: 70, values: TIME_TICKS } : { ...axis, size: 30, label: xLabel, incrs: [1, 2, 3, 6, 12, 24, 48, 96, 288] },
        { ...axis, size: 56, label: yLabel, labelSize: 16, values: (_, ticks) => ticks.map(tick) },
      ],
      series: [
        x,
        ...lines.map((line) => ({
          label: line.label,
          stroke: colour(line.colour),
          width: line.edge ? 0.5 : 1.6,
          dash: line.dash ? [6, 4] : undefined,
          points: { show: data[0].length < 15 && !line.edge },
          value: (_, value) => amount(value),
        })),
      ],
      bands: edges.length === 2 ? [{ series: edges.reverse(), fill: colour("band") }] : [],
    };
    const chart = new uPlot(options, data, element);
    const resizer = new ResizeObserver(() => chart.setSize({ width: element.clientWidth, height }));
    resizer.observe(element);
    chart.hooks.destroy = [() => resizer.disconnect()];
    return chart;
  }

  const FORECAST_LINES = [
    { label: "p10", colour: "band", edge: true },
    { label: "p90", colour: "band", edge: true },
    { label: "Expected", colour: "expected" },
    { label: "Order", colour: "order" },
    { label: "Load", colour: "load" },
  ];

  // Draws each chart that a page has as JSON. Dragging zooms in, and a double click zooms out.
  function drawEmbedded() {
    for (const source of document.querySelectorAll(".chart > script")) {
      const { view, lines = FORECAST_LINES, ...rest } = JSON.parse(source.textContent);
      const chart = draw(source.parentElement, { lines, ...rest });
      source.parentElement.chart = chart;
      // On a phone, it opens on fewer days.
      if (view) chart.setScale("x", { min: Math.max(view[0], view[1] - chart.width * DAY / 70), max: view[1] });
    }
  }

  return { amount, percent, clockOf, stamp, draw, drawEmbedded, FORECAST_LINES };
})();
