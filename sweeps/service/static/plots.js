// Drawing: a map of a dataset, and one point in detail.

const BUTTONS = [["select2d", "zoom2d", "pan2d", "resetScale2d", "toImage"]];
const CONFIG = {
  responsive: true, displaylogo: false, modeBarButtons: BUTTONS, toImageButtonOptions: { format: "svg" },
};
const DASHES = ["solid", "dash", "dot", "dashdot", "longdash"];
const MARGIN = { l: 60, r: 10, t: 25, b: 45 };

// Plotly reads some HTML in its labels.
const plain = (text) => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const titled = (name, more = {}) => ({ title: { text: plain(name) }, zeroline: false, ...more });
const scaled = (axis) => titled(axis.name, { type: axis.log ? "log" : "linear" });
const curve = (x, line) => ({
  x, y: line.values, name: plain(line.name), mode: "lines", line: { color: line.colour },
});

export function decodeCells(view) {
  const text = atob(view.cells);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Uint16Array(bytes.buffer);
}

function heatmap(view, cells) {
  const [x, y] = view.axes, width = x.values.length, count = view.classes.length;
  const rows = Array.from({ length: cells.length / width }, (_, i) =>
    cells.subarray(i * width, (i + 1) * width));
  const colorscale = view.classes.flatMap((each, i) =>
    [[i / count, each.colour], [(i + 1) / count, each.colour]]);
  return {
    type: "heatmap", x: x.values, y: y ? y.values : [0], z: rows, zmin: -0.5, zmax: count - 0.5,
    colorscale, showscale: false, hoverinfo: "none", opacity: y ? 1 : 0.45,
  };
}

function curvesInPlane(view) {
  const names = [...new Set((view.curves ?? []).map((each) => each.name))];
  return (view.curves ?? []).map((each, i, all) => ({
    x: each.x, y: each.y, name: each.name, legendgroup: each.name, mode: "lines", hoverinfo: "skip",
    showlegend: all.findIndex((other) => other.name === each.name) === i,
    line: { color: "black", dash: DASHES[names.indexOf(each.name) % DASHES.length] },
  }));
}

// A click on a state in the legend hides its mean, its extremes and its branches together.
function alongLine(view) {
  const x = view.axes[0].values, shared = { mode: "lines", yaxis: "y2", hoverinfo: "skip" };
  const thin = (name, color, more) => ({ ...shared, legendgroup: name, showlegend: false, line: { color, width: 1, ...more } });
  const ofStates = (view.lines ?? []).flatMap((line) => [
    { ...curve(x, line), ...shared, legendgroup: line.name },
    ...[line.minimum, line.maximum].filter(Boolean).map((y) => ({ x, y, ...thin(line.name, line.colour) })),
  ]);
  const branches = (view.curves ?? []).map((each) =>
    ({ x: each.x, y: each.y, ...thin(each.name, each.colour, { dash: each.stable ? "solid" : "dot" }) }));
  const period = { x, y: view.period, ...shared, yaxis: "y3", name: "period", line: { color: "black" } };
  return [...ofStates, ...branches, ...(view.period ? [period] : [])];
}

export function drawMap(element, view, cells, revision) {
  const [x, y] = view.axes;
  const layout = {
    margin: MARGIN, dragmode: "select", xaxis: scaled(x), uirevision: revision,
    hovermode: "closest", showlegend: view.shape !== "dots", legend: { orientation: "h", y: 1.08 },
  };
  // A heat map alone offers no selection.
  const selectable = { x: [null], y: [null], mode: "markers", showlegend: false };
  let traces;
  if (view.shape === "dots") {
    const color = Array.from(cells, (cell) => view.classes[cell].colour);
    traces = [{ x: x.values, y: y.values, mode: "markers", marker: { color }, hoverinfo: "none" }];
  } else {
    traces = [heatmap(view, cells), selectable, ...(y ? curvesInPlane(view) : alongLine(view))];
  }
  if (y) layout.yaxis = scaled(y);
  else Object.assign(layout, {
    yaxis: { visible: false, domain: [view.period ? 0.26 : 0, 1] }, selectdirection: "h",
    yaxis2: titled("mean, extremes and branches", { overlaying: "y", showgrid: false, tickmode: "auto" }),
    ...(view.period && { yaxis3: titled("period", { domain: [0, 0.2] }), xaxis: { ...scaled(x), anchor: "y3" } }),
  });
  return Plotly.react(element, traces, layout, CONFIG);
}

export function drawPoint(series, portrait, point) {
  const curves = point.lines.map((line) => curve(point.t, line));
  Plotly.react(series, curves, { margin: MARGIN, xaxis: titled("t"), showlegend: true }, CONFIG);
  const [x, y] = point.lines;
  portrait.hidden = !y;
  if (!y) return;
  const marks = (name, rows, symbol) => ({
    name, x: rows.map((row) => row[0]), y: rows.map((row) => row[1]), mode: "markers",
    marker: { symbol, size: 8, color: "black" },
  });
  const rows = point.equilibria?.rows ?? [];
  const traces = [
    { ...curve(x.values, y), name: "trajectory" },
    marks("start", [[x.values[0], y.values[0]]], "x"),
    marks("stable", rows.filter((row) => row.at(-1) === 0), "circle"),
    marks("unstable", rows.filter((row) => row.at(-1) > 0), "circle-open"),
  ];
  const layout = { margin: MARGIN, xaxis: titled(x.name), yaxis: titled(y.name) };
  Plotly.react(portrait, traces, layout, CONFIG);
}
