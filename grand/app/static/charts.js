// The two charts. No text from a user's file reaches them, since the library reads tags in text.

const INK = "#1f2933", PINNED = "#8793a1", FAINT = "#e4e7eb";
const MARGIN = { l: 48, r: 8, t: 24, b: 28 };
const CONFIG = { staticPlot: true, responsive: true };
const PANELS = [
  { key: "service_level", title: "Service level", colour: "#009e73", isShare: true },
  { key: "mean_wait", title: "Mean wait", colour: "#a8538a" },
  { key: "p_abandon", title: "Give up", colour: "#d55e00", isShare: true },
];

const horizonOf = (view) => view.edges.at(-1);
const highest = (...lists) => Math.max(0, ...lists.flatMap((list) => list ?? []));

function steps(edges, values, line, more = {}) {
  // Each value is drawn over its own interval, so that a blank one leaves its neighbours whole.
  const x = values.flatMap((_, i) => [edges[i], edges[i + 1]]);
  return { type: "scatter", mode: "lines", x, y: values.flatMap((value) => [value, value]), line, ...more };
}

function layout(view, element, more) {
  const { starts } = view.staff;
  const room = Math.max(2, Math.floor(element.clientWidth / (30 + 8 * view.labels[0].length)));
  const stride = [1, 2, 4, 6, 12, 24, 48, 96, 192, 384].find((n) => starts.length / n <= room) ?? starts.length;
  const every = (_, i) => i % stride === 0;
  return {
    margin: MARGIN,
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    showlegend: false,
    ...more,
    xaxis: {
      range: [0, horizonOf(view)],
      tickvals: starts.filter(every),
      ticktext: view.labels.filter(every),
      gridcolor: FAINT,
      zeroline: false,
      ticks: "outside",
      tickcolor: FAINT,
      ...more.xaxis,
    },
  };
}

// The top of the staff chart leaves room to drag upward.
export const staffTop = (view, pinned) => 1.2 * highest(view.staff.values, view.workload, pinned?.staff.values) + 1;

export function drawStaff(element, view, pinned, staff, top, selected) {
  const edges = [...staff.starts, horizonOf(view)];
  const traces = [
    steps(view.edges, view.workload, { width: 0 }, { name: "Workload", fill: "tozeroy", fillcolor: "#a9d5f0" }),
    steps(edges, staff.values, { color: INK, width: 2.5 }, { name: "Agents" }),
  ];
  if (pinned) {
    const line = { color: PINNED, width: 1.5, dash: "dot" };
    traces.splice(1, 0, steps([...pinned.staff.starts, horizonOf(pinned)], pinned.staff.values, line, { name: "Pinned" }));
  }
  const marked = selected === null ? [] : [selected];
  const band = { type: "rect", yref: "paper", y0: 0, y1: 1, fillcolor: "#e69f0040", line: { width: 0 } };
  const isLate = selected > staff.values.length / 2;
  const more = {
    yaxis: { range: [0, top], gridcolor: FAINT },
    showlegend: true,
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
    shapes: marked.map((i) => ({ ...band, x0: edges[i], x1: edges[i + 1] })),
    annotations: marked.map((i) => ({
      text: `${view.labels[i]}: ${staff.values[i]}`,
      x: edges[isLate ? i : i + 1],
      xanchor: isLate ? "right" : "left",
      y: 1,
      yref: "paper",
      showarrow: false,
    })),
  };
  more.margin = { ...MARGIN, autoexpand: false };
  return Plotly.react(element, traces, layout(view, element, more), CONFIG);
}

// The interval and the number of agents under the pointer.
export function pointedAt(element, event, view, top) {
  const box = element.getBoundingClientRect();
  const time = (horizonOf(view) * (event.clientX - box.left - MARGIN.l)) / (box.width - MARGIN.l - MARGIN.r);
  const level = (top * (box.bottom - MARGIN.b - event.clientY)) / (box.height - MARGIN.t - MARGIN.b);
  return [Math.max(0, view.staff.starts.findLastIndex((start) => start <= time)), Math.max(0, Math.round(level))];
}

export function drawMeasures(element, view, pinned) {
  const traces = [];
  const more = { annotations: [], shapes: [], xaxis: { anchor: "y3" } };
  PANELS.forEach(({ key, title, colour, isShare }, i) => {
    const suffix = i ? i + 1 : "", yaxis = `y${suffix}`, top = 1 - 0.36 * i;
    const most = highest(view[key], pinned?.[key]);
    const unit = isShare ? 0.01 : most > 180 ? 60 : 1;
    const scaled = (values) => values.map((value) => (value === null ? null : value / unit));
    if (pinned) traces.push(steps(pinned.edges, scaled(pinned[key]), { color: PINNED, width: 1.5, dash: "dot" }, { yaxis }));
    traces.push(steps(view.edges, scaled(view[key]), { color: colour, width: 2.5 }, { yaxis }));
    more[`yaxis${suffix}`] = {
      domain: [top - 0.27, top],
      range: [0, key === "service_level" ? 103 : Math.max((1.08 * most) / unit, 1)],
      ticksuffix: isShare ? "%" : unit === 60 ? "min" : "s",
      gridcolor: FAINT,
      zerolinecolor: FAINT,
    };
    const place = { xref: "paper", yref: "paper", x: 0, y: top, xanchor: "left", yanchor: "bottom" };
    more.annotations.push({ text: `<b>${title}</b>`, showarrow: false, ...place });
  });
  if (view.target !== null) {
    const level = 100 * view.target;
    more.shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, y0: level, y1: level, line: { width: 1, dash: "dash" } });
  }
  return Plotly.react(element, traces, layout(view, element, more), CONFIG);
}
