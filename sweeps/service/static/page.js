// The editor, the list of results, and what happens on the map.

import { decodeCells, drawMap, drawPoint } from "./plots.js";

const $ = (id) => document.getElementById(id);
const WAITING = ["queued", "running"];
const HINT = "Hover for values, click for a time series, or drag to select.";
let current = null; // the chosen job: its id, what has been drawn of it, and the selection
let listed = "";
let source = ""; // the name of the study or the file in the editor

async function api(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" } };
  const response = await fetch(`api/${path}`, body && { ...post, body: JSON.stringify(body) });
  const answer = await response.json().catch(() => ({ detail: response.statusText }));
  if (!response.ok) throw new Error(answer.detail);
  return answer;
}

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

const reporting = (action) => async (...given) => {
  $("problem").textContent = "";
  await action(...given).catch((error) => ($("problem").textContent = error.message));
};
const route = (chosen) => `jobs/${encodeURIComponent(chosen.id)}`;
const rounded = (value) => (typeof value === "number" ? `${+value.toPrecision(6)}` : value);
const inWords = (values) =>
  Object.entries(values).map(([name, value]) => `${name} = ${rounded(value)}`).join(", ");

// The editor

function showVerdict(text, wrong) {
  Object.assign($("verdict"), { textContent: text, className: wrong ? "wrong" : "" });
}

async function validate() {
  const study = $("study").value;
  const verdict = await api("validate", { study }).then(
    ({ points }) => [`Points: ${points.toLocaleString("en")}`, false],
    (error) => [error.message, true],
  );
  if (study === $("study").value) showVerdict(...verdict);
}

async function upload() {
  const [file] = $("upload").files, reader = new FileReader();
  if (!file) return;
  try {
    await new Promise((onload, onerror) => Object.assign(reader, { onload, onerror }).readAsDataURL(file));
    const content = reader.result.split(",")[1] ?? "";
    $("study").value = (await api("convert", { name: file.name, content })).study;
    source = file.name.replace(/\.\w+$/, "");
    await validate();
  } catch (error) {
    showVerdict(error.message ?? `${file.name} cannot be read`, true);
  }
}

async function run() {
  try {
    const job = await api("jobs", { study: $("study").value, name: source });
    await choose(job.id);
  } catch (error) {
    showVerdict(error.message, true);
  }
}

// Results

async function choose(id) {
  current = { id, drawn: null, positions: [] };
  history.replaceState(null, "", `#${encodeURIComponent(id)}`);
  Plotly.purge($("map"));
  for (const name of ["point", "refine"]) $(name).hidden = true;
  for (const name of ["legend", "sliders", "hover", "problem"]) $(name).replaceChildren();
  await refresh();
}

function showList(jobs) {
  const listing = JSON.stringify([current?.id, jobs.map((job) => [job.id, job.state])]);
  if (listing === listed) return;
  listed = listing;
  $("jobs").replaceChildren(...jobs.map((job) => {
    const detail = make("small", {}, `${job.state}, ${job.points.toLocaleString("en")} points`);
    const properties = { onclick: reporting(() => choose(job.id)), ariaCurrent: job.id === current?.id };
    return make("li", {}, make("button", properties, job.title || job.id, detail));
  }));
}

async function refresh() {
  const jobs = await api("jobs"), chosen = current;
  showList(jobs);
  const job = jobs.find((each) => each.id === chosen?.id);
  const progress = job && `${job.state} ${job.points_done} ${job.has_store}`;
  if (!job || progress === chosen.drawn) return;
  chosen.drawn = progress;
  const waiting = WAITING.includes(job.state);
  $("title").textContent = `${job.title || job.id} (${job.state})`;
  Object.assign($("progress"), { hidden: !waiting, max: job.points, value: job.points_done });
  $("cancel").hidden = !waiting;
  $("summary").textContent = job.message.split("\nWritten\n")[0];
  const link = (name) => `api/${route(chosen)}/files/${encodeURIComponent(name)}`;
  $("files").replaceChildren(
    ...job.files.map((name) => make("a", { href: link(name), target: "_blank" }, name)),
    job.has_store ? make("div", {}, `Zarr: ${new URL(link("sweep.zarr"), location.href)}`) : "",
  );
  if (job.has_store) await showMap(chosen, waiting);
}

// The map

async function showMap(chosen, waiting) {
  const view = await api(`${route(chosen)}/map?${chosen.positions.map((i) => `at=${i}`).join("&")}`);
  if (chosen !== current) return;
  const isFirst = !chosen.view;
  Object.assign(chosen, { view, cells: decodeCells(view) });
  $("legend").replaceChildren(...view.classes.slice(0, 24).map((each) =>
    make("li", {}, make("span", { style: `background: ${each.colour}` }), each.label)));
  $("sliders").replaceChildren(...view.sliders.map((slider, i) => {
    const input = make("input", { type: "range", max: slider.size - 1, value: slider.at });
    input.onchange = reporting(async () => {
      chosen.positions = view.sliders.map((each, j) => (i === j ? input.value : each.at));
      await showMap(chosen);
    });
    return make("label", {}, input, inWords({ [slider.name]: slider.value }));
  }));
  $("map").hidden = view.shape === "point";
  if (view.shape === "point") return waiting ? undefined : showPoint({}, "");
  await drawMap($("map"), view, chosen.cells, chosen.id);
  if (isFirst) listen($("map"));
}

function pointAt(event) {
  const { view, cells } = current, [x, y] = view.axes, index = event.points[0].pointIndex;
  const values = { ...view.fixed };
  let cell = index;
  if (view.shape === "dots") {
    for (const [name, drawn] of Object.entries(view.samples)) values[name] = drawn[index];
  } else {
    cell = index[0] * x.values.length + index[1];
    values[x.name] = x.values[index[1]];
    if (y) values[y.name] = y.values[index[0]];
  }
  return [values, view.classes[cells[cell]].label];
}

function listen(map) {
  $("hover").textContent = HINT;
  map.on("plotly_hover", (event) => {
    const [values, label] = pointAt(event);
    $("hover").textContent = `${inWords(values)}  →  ${label}`;
  });
  map.on("plotly_click", reporting((event) => showPoint(...pointAt(event))));
  map.on("plotly_selected", (event) => {
    const ends = event?.range && [event.range.x, event.range.y];
    const axes = current.view.axes.filter((axis) => axis.name !== "sample");
    current.ranges = ends && Object.fromEntries(axes.map((axis, i) => [axis.name, ends[i]]));
    $("refine").hidden = !ends;
  });
}

async function showPoint(values, label) {
  const chosen = current, asked = (chosen.asked = {});
  $("point").hidden = false;
  $("chosen").textContent = "Integrating…";
  const point = await api(`${route(chosen)}/point`, values).catch((error) => {
    $("point").hidden = true;
    throw error;
  });
  if (chosen !== current || asked !== chosen.asked) return;
  $("chosen").textContent = label && `${inWords(values)}  →  ${label}`;
  drawPoint($("series"), $("portrait"), point);
  const row = (tag, cells) => make("tr", {}, ...cells.map((cell) => make(tag, {}, rounded(cell))));
  const table = point.equilibria;
  $("equilibria").replaceChildren(...(table ? [
    make("caption", {}, `Equilibria. ${table.note}`),
    row("th", table.columns),
    ...table.rows.map((cells) => row("td", cells)),
  ] : []));
}

async function refine() {
  const { ranges, view } = current;
  $("study").value = (await api(`${route(current)}/refine`, { ranges, fixed: view.fixed })).study;
  validate();
  await run();
}

async function poll() {
  await refresh().catch((error) => ($("problem").textContent = error.message));
  setTimeout(poll, 700);
}

const studies = await api("studies");
$("shipped").append(...Object.keys(studies).map((name) => make("option", {}, name)));
$("shipped").value = "naji_u1";
$("shipped").onchange = () => {
  source = $("shipped").value;
  $("study").value = studies[source];
  validate();
};
$("shipped").onchange();
let typing;
$("study").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(validate, 400);
};
$("upload").onchange = upload;
$("run").onclick = run;
$("refine").onclick = reporting(refine);
$("cancel").onclick = reporting(() => api(`${route(current)}/cancel`, {}).then(refresh));
const first = decodeURIComponent(location.hash.slice(1)) || (await api("jobs"))[0]?.id;
if (first) await reporting(choose)(first);
poll();
