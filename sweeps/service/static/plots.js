// Drawing: a map of a dataset, and one point in detail.

const BUTTONS = [["select2d", "zoom2d", "pan2d", "resetScale2d", "toImage"]];
const CONFIG = { responsive: true, displaylogo: false, modeBarButtons: BUTTONS };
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

export function drawMap(element, view, cells, revision) {
  const [x, y] = view.axes;
  const layout = {
    margin: MARGIN, dragmode: "select", xaxis: scaled(x), uirevision: revision,
    hovermode: "closest", showlegend: view.shape === "line", legend: { orientation: "h", y: 1.08 },
  };
  // A heat map alone offers no selection.
  const selectable = { x: [null], y: [null], mode: "markers", showlegend: false };
  let traces;
  if (view.shape === "dots") {
    const color = Array.from(cells, (cell) => view.classes[cell].colour);
    traces = [{ x: x.values, y: y.values, mode: "markers", marker: { color }, hoverinfo: "none" }];
  } else {
    const lines = (view.lines ?? []).map((line) =>
      ({ ...curve(x.values, line), yaxis: "y2", hoverinfo: "skip" }));
    traces = [heatmap(view, cells), selectable, ...lines];
  }
  if (y) layout.yaxis = scaled(y);
  else Object.assign(layout, {
    yaxis: { visible: false }, selectdirection: "h",
    yaxis2: titled("long-run mean", { overlaying: "y", showgrid: false, tickmode: "auto" }),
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
