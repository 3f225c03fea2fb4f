// The editor, the list of results, and what happens on the map.

import { decodeCells, drawMap, drawPoint } from "./plots.js";

const $ = (id) => document.getElementById(id);
const WAITING = ["queued", "running"];
const HINT = "Hover for values, click for a time series, or drag to select.";
let current = null; // the chosen job: its id, what has been drawn of it, and the selection
let listed = "";
let source = ""; // the name of the study or the file in the editor

async function api(path, body, method = "POST") {
  const post = { method, headers: { "Content-Type": "application/json" } };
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

// What is typed outlasts a reload. A draft is what the user has changed, and not yet run.
const kept = (name) => sessionStorage.getItem(name) ?? localStorage.getItem(name);
function keep(values) {
  for (const [name, value] of Object.entries(values)) {
    for (const storage of [sessionStorage, localStorage]) storage.setItem(name, value);
  }
}

function edit(text, name) {
  $("study").value = text;
  source = name;
  $("shipped").value = name;
  keep({ draft: "" });
  return validate();
}

const mayReplace = () => !kept("draft") || confirm("Replace the study that you have typed?");

async function validate() {
  const study = $("study").value;
  keep({ study, source });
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
    const { study } = await api("convert", { name: file.name, content });
    await edit(study, file.name.replace(/\.\w+$/, ""));
  } catch (error) {
    showVerdict(error.message ?? `${file.name} cannot be read`, true);
  }
}

async function run() {
  try {
    const job = await api("jobs", { study: $("study").value, name: source || "study" });
    keep({ draft: "" });
    await choose(job.id);
  } catch (error) {
    showVerdict(error.message, true);
  }
}

// Results

function clear() {
  current = null;
  history.replaceState(null, "", location.pathname);
  for (const name of ["map", "series", "portrait"]) Plotly.purge($(name));
  for (const name of ["point", "refine", "rename", "delete", "cancel", "progress"]) $(name).hidden = true;
  const emptied = ["legend", "sliders", "hover", "problem", "parameters", "equilibria", "files", "summary"];
  for (const name of emptied) $(name).replaceChildren();
  $("title").textContent = "Run a study, or choose a result";
}

async function choose(id) {
  clear();
  current = { id, drawn: null, positions: [] };
  history.replaceState(null, "", `#${encodeURIComponent(id)}`);
  await refresh();
}

async function open(id) {
  const { study } = await api(`${route({ id })}/study`);
  if (study !== $("study").value && mayReplace()) edit(study, "");
  await choose(id);
}

async function rename() {
  const title = prompt("A name for these results", current.title)?.trim();
  if (title) await api(`${route(current)}/rename`, { title }).then(refresh);
}

async function remove() {
  if (!confirm(`Delete "${current.title}" and its results?`)) return;
  await api(route(current), {}, "DELETE");
  clear();
  await refresh();
}

function showList(jobs) {
  const listing = JSON.stringify([current?.id, jobs.map((job) => [job.id, job.state, job.title])]);
  if (listing === listed) return;
  listed = listing;
  $("jobs").replaceChildren(...jobs.map((job) => {
    const detail = make("small", {}, `${job.state}, ${job.points.toLocaleString("en")} points`);
    const properties = { onclick: reporting(() => open(job.id)), ariaCurrent: job.id === current?.id };
    return make("li", {}, make("button", properties, job.title || job.id, detail));
  }));
}

async function refresh() {
  const jobs = await api("jobs"), chosen = current;
  showList(jobs);
  const job = jobs.find((each) => each.id === chosen?.id);
  const progress = job && `${job.state} ${job.points_done} ${job.has_store} ${job.title}`;
  if (!job || chosen !== current || progress === chosen.drawn) return;
  Object.assign(chosen, { drawn: progress, title: job.title || job.id });
  const waiting = WAITING.includes(job.state);
  $("title").textContent = `${job.title || job.id} (${job.state})`;
  Object.assign($("progress"), { hidden: !waiting, max: job.points, value: job.points_done });
  $("cancel").hidden = !waiting;
  $("rename").hidden = !job.submitted;
  $("delete").hidden = !job.submitted || waiting;
  $("summary").textContent = job.message.split("\nWritten\n")[0];
  const link = (name) => `api/${route(chosen)}/files/${encodeURIComponent(name)}`;
  $("files").replaceChildren(
    ...job.files.map((name) => {
      const pdf = `api/${route(chosen)}/figures/${encodeURIComponent(name.replace(/\.png$/, ".pdf"))}`;
      const forPrint = name.endsWith(".png") ? [" (", make("a", { href: pdf, download: "" }, "PDF"), ")"] : [];
      return make("span", {}, make("a", { href: link(name), target: "_blank" }, name), ...forPrint);
    }),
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
  showSliders(chosen, values, point.parameters);
  showDetails(point);
}

// One request at a time: while a slider moves, only its latest place is asked for next.
function showSliders(chosen, values, parameters) {
  const moved = {}, { asked } = chosen;
  let isBusy = false, isStale = false;
  const redraw = reporting(async () => {
    isStale = true;
    if (isBusy) return;
    isBusy = true;
    try {
      while (isStale) {
        isStale = false;
        const wanted = { ...values, ...moved }, point = await api(`${route(chosen)}/point`, wanted);
        if (chosen !== current || asked !== chosen.asked) return;
        $("chosen").textContent = inWords(wanted);
        showDetails(point);
      }
    } finally {
      isBusy = false;
    }
  });
  const others = Object.entries(parameters).filter(([name]) => !(name in values));
  $("parameters").replaceChildren(...others.map(([name, value]) => {
    const reach = Math.abs(value) || 1, text = make("span", {}, inWords({ [name]: value }));
    const ends = { min: value > 0 ? reach / 50 : value - reach, max: value + reach };
    const input = make("input", { type: "range", name, step: "any", ...ends, value });
    input.oninput = () => {
      moved[name] = +(+input.value).toPrecision(3);
      text.textContent = inWords({ [name]: moved[name] });
      redraw();
    };
    return make("label", {}, input, text);
  }));
}

function showDetails(point) {
  drawPoint($("series"), $("portrait"), point);
  const row = (tag, cells) => make("tr", {}, ...cells.map((cell) => make(tag, {}, rounded(cell))));
  const table = point.equilibria;
  $("equilibria").replaceChildren(...(table ? [
    make("caption", {}, `Equilibria. ${table.note}`),
    row("th", [...table.columns.slice(0, -1), ""]),
    ...table.rows.map((cells, i) => row("td", [...cells.slice(0, -1), table.words[i]])),
  ] : []));
}

async function refine() {
  const { ranges, view } = current;
  const { study } = await api(`${route(current)}/refine`, { ranges, fixed: view.fixed });
  if (!mayReplace()) return;
  edit(study, source);
  await run();
}

async function poll() {
  await refresh().catch((error) => ($("problem").textContent = error.message));
  setTimeout(poll, 700);
}

const studies = await api("starters");
$("shipped").append(...Object.keys(studies).map((name) => make("option", {}, name)));
$("shipped").onchange = () => {
  const name = $("shipped").value;
  if (mayReplace()) edit(studies[name], name);
  else $("shipped").value = source;
};
const [firstStarter] = Object.keys(studies), draft = kept("draft") ?? "";
edit(kept("study") ?? studies[firstStarter], kept("source") ?? firstStarter);
keep({ draft });
let typing;
$("study").oninput = () => {
  keep({ study: $("study").value, draft: "yes" });
  clearTimeout(typing);
  typing = setTimeout(validate, 400);
};
$("upload").onchange = upload;
$("run").onclick = run;
$("rename").onclick = reporting(rename);
$("delete").onclick = reporting(remove);
$("refine").onclick = reporting(refine);
$("cancel").onclick = reporting(() => api(`${route(current)}/cancel`, {}).then(refresh));
const first = decodeURIComponent(location.hash.slice(1)) || (await api("jobs"))[0]?.id;
if (first) await reporting(choose)(first);
poll();
