// The map and the charts of a page, drawn by BokehJS from what `explorer.py` wrote.
// Ids reach the page only as text: by `textContent`, or on a canvas.
"use strict";

Bokeh.logger.set_level("warn");

const data = JSON.parse(document.getElementById("explorer-data").textContent);
const part = (name) => document.getElementById(`explorer-${name}`);
const [BLUE, RED, GREEN, INK, GREY] = ["#0072b2", "#d55e00", "#009e73", "#222222", "#8a8f98"];
const LEVELS = ["#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39"];
const RISKS = ["#ffeda0", "#fed976", "#feb24c", "#fd8d3c", "#fc4e2a", "#e31a1c", "#800026"];
const UNKNOWN = 65535;
const CROWDED = 300; // nodes, beyond which the marks are small
const MOST_NAMES = 80;
const MOST_ARROWS = 400;
const REACH = 14; // [px] within which a click finds something
const FRAME_TIME = 60; // [ms] while the day plays

const { node: nodes, edge: edges } = data;
const count = (things) => things.ids.map((_, number) => number);
const state = { frame: 0, day: data.first.day, colour: "", place: "node", at: 0 };
const now = () => data.frames[state.frame];

// ---- Histories

function decoded(text, Kind) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = letters.charCodeAt(k);
  return new Kind(bytes.buffer);
}

// Some series over time. Each belongs to one of `places`.
class Histories {
  constructor({ places, times, low, step, levels }) {
    Object.assign(this, { places, times, levels: decoded(levels, Uint16Array) });
    [this.low, this.step] = [low, step].map((text) => decoded(text, Float32Array));
    this.columns = new Map(places.map((place, column) => [place, column]));
  }

  value(row, column) {
    const level = this.levels[row * this.places.length + column];
    return level === UNKNOWN ? NaN : this.low[column] + this.step[column] * level;
  }

  of(place) {
    return this.times.map((_, row) => this.value(row, this.columns.get(place)));
  }

  // A function from a column to its value at this time.
  at(time) {
    const found = this.times.findIndex((own) => own >= time);
    const after = found < 0 ? this.times.length - 1 : found;
    const before = this.times[after] > time ? Math.max(after - 1, 0) : after;
    const share = after > before ? (time - this.times[before]) / (this.times[after] - this.times[before]) : 0;
    return (column) => (1 - share) * this.value(before, column) + share * this.value(after, column);
  }

  byPlace(time, size) {
    const [values, value] = [new Float32Array(size).fill(NaN), this.at(time)];
    this.places.forEach((place, column) => (values[place] = value(column)));
    return values;
  }

  get range() {
    const highs = this.low.map((low, column) => low + this.step[column] * (UNKNOWN - 1));
    return [this.low.reduce((a, b) => Math.min(a, b), Infinity), highs.reduce((a, b) => Math.max(a, b), -Infinity)];
  }
}

const opened = new Map();

function histories(packed) {
  if (!opened.has(packed)) opened.set(packed, new Histories(packed));
  return opened.get(packed);
}

const fields = () => data.days[state.day].fields;

function valueNow(field, at) {
  const own = histories(field.values);
  return own.columns.has(at) ? own.at(now())(own.columns.get(at)) : NaN;
}

function spelled(field, value) {
  if (Number.isNaN(value)) return "no solution";
  const digits = field.decimals === null
    ? { maximumSignificantDigits: 4 }
    : { maximumFractionDigits: Math.max(field.decimals - 1, 0) + (field.decimals === 2) };
  return `${(Math.abs(value) < 1e-6 ? 0 : value).toLocaleString("en", digits)} ${field.unit}`;
}

// ---- The map

const source = (columns) => new Bokeh.ColumnDataSource({ data: columns });
const column = (field) => ({ field });
const isCrowded = nodes.ids.length > CROWDED;
const ends = (axis, end) => edges[end].map((node) => nodes[axis][node]);
const [x0, y0, x1, y1] = [ends("x", "from"), ends("y", "from"), ends("x", "to"), ends("y", "to")];
const [xs, ys] = [[x0, x1], [y0, y1]].map(([first, last], axis) => count(edges).map((edge) => [first[edge], ...edges.bends[edge]?.[axis] ?? [], last[edge]]));
// The straight part of a route that begins at this point of it; by default, the middle one.
const leg = (edge, at = (xs[edge].length - 2) >> 1) => [xs[edge][at], ys[edge][at], xs[edge][at + 1] - xs[edge][at], ys[edge][at + 1] - ys[edge][at]];
const middle = (edge) => (([x, y, dx, dy]) => [x + dx / 2, y + dy / 2])(leg(edge));
const MARKS = { entry: "triangle", exit: "square", junction: "circle" };
const STATIONS = { compressor: "diamond", "control valve": "plus", valve: "x" };
const stations = count(edges).filter((edge) => edges.kinds[edge] in STATIONS);

// Parallel stations would hide each other, so they stand side by side.
const beside = new Map();
const stationAt = new Map(stations.map((edge) => {
  const key = [edges.from[edge], edges.to[edge]].sort().join();
  beside.set(key, (beside.get(key) ?? -1) + 1);
  const [[x, y], shift] = [middle(edge), 0.35 * beside.get(key)];
  return [edge, [x - shift * (y1[edge] - y0[edge]), y + shift * (x1[edge] - x0[edge])]];
}));

const colours = new Bokeh.LinearColorMapper({ palette: LEVELS, nan_color: GREY });
const painted = { field: "value", transform: colours };
const blank = (size) => new Float32Array(size).fill(NaN);
const sizeOf = (kind) => (isCrowded ? { entry: 8, exit: 4.5, junction: 2.5 } : { entry: 14, exit: 11, junction: 8 })[kind];
const sources = {
  chosen: source({ xs: [], ys: [] }),
  edges: source({ xs, ys, value: blank(x0.length) }),
  arrows: source({ x: [], y: [], angle: [] }),
  nodes: source({ x: nodes.x, y: nodes.y, value: blank(nodes.x.length), mark: nodes.kinds.map((kind) => MARKS[kind]), size: nodes.kinds.map(sizeOf) }),
  stations: source({ x: stations.map((edge) => stationAt.get(edge)[0]), y: stations.map((edge) => stationAt.get(edge)[1]), mark: stations.map((edge) => STATIONS[edges.kinds[edge]]) }),
  broken: source({ x: [], y: [] }),
  ring: source({ x: [], y: [] }),
  names: source({ x: [], y: [], text: [], dx: [], dy: [], align: [] }),
};

const zoom = new Bokeh.WheelZoomTool({ zoom_on_axis: false, maintain_focus: false });
const map = Bokeh.Plotting.figure({
  sizing_mode: "stretch_both", min_border: 0, outline_line_color: null, toolbar_location: null, lod_threshold: null,
  x_range: [0, 1], y_range: [0, 1], x_axis_type: null, y_axis_type: null, tools: [new Bokeh.PanTool(), zoom],
});
map.toolbar.active_scroll = zoom;
{
  const [line, point] = [["xs", "ys"].map(column), ["x", "y"].map(column)];
  map.multi_line(...line, { source: sources.chosen, line_color: "#ffd24d", line_width: 11, line_cap: "round" });
  map.multi_line(...line, { source: sources.edges, line_color: painted, line_width: isCrowded ? 1.5 : 3 });
  map.scatter(...point, { source: sources.arrows, marker: "triangle", angle: column("angle"), size: 9, fill_color: INK, line_color: "white" });
  map.scatter(...point, { source: sources.nodes, marker: column("mark"), size: column("size"), fill_color: painted, line_color: isCrowded ? null : INK });
  map.scatter(...point, { source: sources.stations, marker: column("mark"), size: isCrowded ? 6 : 13, fill_color: "white", line_color: INK, line_width: 1.3 });
  map.scatter(...point, { source: sources.broken, size: 22, fill_color: null, line_color: RED, line_width: 3 });
  map.scatter(...point, { source: sources.ring, size: 30, fill_color: null, line_color: BLUE, line_width: 2 });
  map.text(...point, column("text"), {
    source: sources.names, x_offset: column("dx"), y_offset: column("dy"), text_align: column("align"), text_baseline: "middle",
    text_font_size: "12px", text_color: INK, background_fill_color: "white", background_fill_alpha: 0.7,
  });
}

const room = () => [part("map").clientWidth, part("map").clientHeight];
const perPixel = () => (map.x_range.end - map.x_range.start) / room()[0];
const onScreen = ([x, y]) => [(x - map.x_range.start) / perPixel(), (map.y_range.end - y) / perPixel()];
const isInView = ([x, y]) => x >= 0 && y >= 0 && x <= room()[0] && y <= room()[1];
const centre = () => [map.x_range, map.y_range].map(({ start, end }) => (start + end) / 2);
const extent = ["x", "y"].map((axis) => nodes[axis].reduce((a, b) => Math.max(a, b), 0));
const wholeScale = () => Math.max(extent[0] / (room()[0] - 110), extent[1] / (room()[1] - 60)) || 1 / room()[0];
const showWhole = () => look(extent.map((size) => size / 2), wholeScale());

function look([x, y], scale) {
  const [across, up] = room().map((size) => (size * scale) / 2);
  map.x_range.setv({ start: x - across, end: x + across });
  map.y_range.setv({ start: y - up, end: y + up });
}

function positionOf(place, at) {
  if (place === "zone") return middle(data.zone.edges[at][0]);
  return place === "node" ? [nodes.x[at], nodes.y[at]] : stationAt.get(at) ?? middle(at);
}

// The names that matter most get room first.
const limited = new Set(data.limits.filter(({ field }) => fields()[field]?.place === "node").map(({ at }) => at));
const rankOf = (node) => -2 * limited.has(node) + { entry: -3, exit: 0, junction: 1 }[nodes.kinds[node]];
const named = [
  ...stations.filter((edge) => edges.kinds[edge] === "compressor").map((edge) => ["edge", edge, -0.5]),
  ...count(nodes).map((node) => ["node", node, rankOf(node)]),
].sort((a, b) => a[2] - b[2]);
const SIDES = [[11, 0, "left"], [-11, 0, "right"], [0, -16, "center"], [0, 16, "center"], [8, -14, "left"], [-8, 14, "right"], [8, 14, "left"], [-8, -14, "right"]];
let visibleEdges = [];

function drawNames() {
  const [scale, [width, height], left, top] = [perPixel(), room(), map.x_range.start, map.y_range.end];
  const screen = ([x, y]) => [(x - left) / scale, (top - y) / scale];
  const inside = ([x, y]) => x >= 0 && y >= 0 && x <= width && y <= height;
  const names = { x: [], y: [], text: [], dx: [], dy: [], align: [] };
  const shown = [[state.place, state.at], ...named.filter(([place, at]) => place !== state.place || at !== state.at)]
    .map(([place, at]) => ({ text: data[place].ids[at], position: positionOf(place, at) }))
    .filter(({ position }) => inside(screen(position)));
  const taken = shown.length > CROWDED ? [] : shown.map(({ position }) => screen(position)).map(([x, y]) => [x - 5, y - 5, x + 5, y + 5]);
  const most = shown.length > CROWDED ? MOST_NAMES / 4 : MOST_NAMES;
  for (const { text, position } of shown) {
    const [[x, y], brief] = [screen(position), text.length > 28 ? `${text.slice(0, 27)}…` : text];
    const length = 6.6 * brief.length;
    for (const [dx, dy, align] of SIDES) {
      const begin = x + dx - { left: 0, center: length / 2, right: length }[align];
      const box = [begin, y + dy - 7, begin + length, y + dy + 7];
      const isFree = !taken.some((other) => box[0] < other[2] && box[2] > other[0] && box[1] < other[3] && box[3] > other[1]);
      if (isFree && inside(box) && inside(box.slice(2))) {
        taken.push(box);
        Object.entries({ x: position[0], y: position[1], text: brief, dx, dy, align }).forEach(([key, value]) => names[key].push(value));
        break;
      }
    }
    if (names.text.length >= most) break;
  }
  sources.names.data = names;
  visibleEdges = count(edges)
    .filter((edge) => !stationAt.has(edge) && inside(screen(middle(edge))) && Math.hypot(x1[edge] - x0[edge], y1[edge] - y0[edge]) > 22 * scale)
    .slice(0, MOST_ARROWS);
  drawArrows();
}

function drawArrows() {
  if (!fields().flow) return;
  const all = histories(fields().flow.values);
  const [flows, least] = [all.byPlace(now(), x0.length), 1e-5 * Math.max(...all.range.map(Math.abs))];
  const flowing = visibleEdges.filter((edge) => Math.abs(flows[edge]) > least);
  sources.arrows.data = {
    x: flowing.map((edge) => middle(edge)[0]),
    y: flowing.map((edge) => middle(edge)[1]),
    angle: flowing.map((edge) => Math.atan2(leg(edge)[3], leg(edge)[2]) - (Math.sign(flows[edge]) * Math.PI) / 2),
  };
}

// Of the limits at nodes, in pipes and stations, and of zones. They share one colour scale.
const risks = () => Object.keys(fields()).filter((key) => key.startsWith("risk")).map((key) => fields()[key]);

function chooseColours() {
  const field = fields()[state.colour];
  part("key").hidden = !field;
  if (!field) return;
  const isRisk = state.colour.startsWith("risk");
  let [low, high] = histories(field.values).range;
  if (isRisk) high = Math.max(...risks().map(({ values }) => histories(values).range[1]));
  if (state.colour === "flow") [low, high] = [0, Math.max(-low, high)];
  const palette = isRisk ? RISKS : LEVELS;
  colours.setv({ palette: Bokeh.Palettes.interp_palette(palette, 64), low: isRisk ? 0 : low, high: Math.max(high, low + 1e-6) });
  part("scale").style.background = `linear-gradient(to right, ${palette})`;
  [part("low").textContent, part("high").textContent] = [colours.low, high].map((value) => spelled(field, value));
}

function paint() {
  const field = fields()[state.colour];
  let [ofNodes, ofEdges] = [blank(nodes.x.length), blank(x0.length)];
  if (field?.place === "node") ofNodes = histories(field.values).byPlace(now(), ofNodes.length);
  if (field?.place === "edge") ofEdges = histories(field.values).byPlace(now(), ofEdges.length).map(Math.abs);
  for (const { place, values } of state.colour.startsWith("risk") ? risks() : []) {
    const [own, risk] = [histories(values), histories(values).at(now())];
    own.places.forEach((at, column) => {
      const [target, places] = place === "node" ? [ofNodes, [at]] : [ofEdges, place === "edge" ? [at] : data.zone.edges[at]];
      places.forEach((k) => (target[k] = Math.max(target[k] || 0, risk(column))));
    });
  }
  // Only a pressure lies between those at the ends.
  if (state.colour === "pressure") ofEdges = ofEdges.map((_, edge) => (ofNodes[edges.from[edge]] + ofNodes[edges.to[edge]]) / 2);
  sources.nodes.data = { ...sources.nodes.data, value: ofNodes };
  sources.edges.data = { ...sources.edges.data, value: ofEdges };
  const readers = new Map(Object.entries(fields()).map(([key, { values }]) => [key, histories(values).at(now())]));
  const broken = data.limits.filter(({ field, at, sign, times, values }) => {
    const after = Math.max(times.findIndex((own) => own >= now()), 0);
    const share = after ? (times[after] - now()) / (times[after] - times[after - 1]) : 0;
    const value = values[after] + (share && share * (values[after - 1] - values[after]));
    const own = fields()[field] && histories(fields()[field].values).columns.get(at);
    return own !== undefined && sign * (readers.get(field)(own) - value) > 1e-5 * Math.abs(value);
  }).map(({ field, at }) => positionOf(fields()[field].place, at));
  sources.broken.data = { x: broken.map(([x]) => x), y: broken.map(([, y]) => y) };
  drawArrows();
}

// What lies nearest to a point of the screen: a node or a station, or else a pipe.
function nearest(event) {
  const [box, scale] = [part("map").getBoundingClientRect(), perPixel()];
  const [x, y] = [map.x_range.start + (event.clientX - box.left) * scale, map.y_range.end - (event.clientY - box.top) * scale];
  const toPoint = ([place, at]) => Math.hypot(...positionOf(place, at).map((own, axis) => own - [x, y][axis]));
  const toLeg = ([left, low, dx, dy]) => {
    const share = Math.min(Math.max(((x - left) * dx + (y - low) * dy) / (dx * dx + dy * dy || 1), 0), 1);
    return Math.hypot(left + share * dx - x, low + share * dy - y);
  };
  const toLine = ([, edge]) => xs[edge].slice(1).reduce((least, _, at) => Math.min(least, toLeg(leg(edge, at))), Infinity);
  const best = (things, distance, reach) => things.reduce(
    (found, thing) => (distance(thing) < found[1] ? [thing, distance(thing)] : found), [null, reach * scale])[0];
  const points = [...count(nodes).map((node) => ["node", node]), ...stations.map((edge) => ["edge", edge])];
  return best(points, toPoint, REACH * 0.7) ?? best(count(edges).map((edge) => ["edge", edge]), toLine, REACH) ?? best(points, toPoint, REACH);
}

// ---- The charts of what is chosen

class Labels extends Bokeh.TickFormatter {
  texts = new Map();

  doFormat(ticks) {
    return ticks.map((x) => this.texts.get(x) ?? "");
  }
}

class Chart {
  constructor() {
    this.box = part("charts").appendChild(document.createElement("figure"));
    this.caption = this.box.appendChild(document.createElement("figcaption"));
    this.lines = source({ xs: [], ys: [], colour: [], dash: [] });
    this.band = source({ x: [], low: [], high: [] });
    this.cursor = new Bokeh.Span({ dimension: "height", line_color: INK, line_width: 1, location: 0 });
    this.plot = Bokeh.Plotting.figure({
      sizing_mode: "stretch_width", height: 170, toolbar_location: null, tools: [], outline_line_color: null,
      x_range: [0, 1], y_range: [0, 1], min_border_left: 58, min_border_right: 22,
    });
    this.plot.varea(column("x"), column("low"), column("high"), { source: this.band, fill_color: BLUE, fill_alpha: 0.2 });
    this.plot.multi_line(column("xs"), column("ys"), { source: this.lines, line_color: column("colour"), line_dash: column("dash"), line_width: 2 });
    this.plot.add_layout(this.cursor);
    [this.across] = this.plot.xaxes;
    this.across.setv({ ticker: new Bokeh.FixedTicker({ ticks: [] }), formatter: new Labels() });
    this.plot.yaxes[0].setv({ formatter: new Bokeh.BasicTickFormatter({ use_scientific: false }), minor_tick_line_color: null });
    this.plot.xgrid.grid_line_color = null;
    Bokeh.Plotting.show(this.plot, this.box.appendChild(document.createElement("div")));
  }

  // Each of the `lines` is [x, y, colour]. The `ticks` are [x, text], and `bounds` lie on the y axis.
  draw({ lines, ticks, width, limits = [], band = { x: [], low: [], high: [] }, bounds = [] }) {
    const values = [...lines.flatMap(([, y]) => y), ...band.low, ...band.high, ...bounds].filter(Number.isFinite);
    let [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
    // A limit far from the history would squeeze that into one line.
    const reach = Math.max(2 * (high - low), 0.1 * Math.abs(high));
    const near = limits.filter(({ values }) => values.some((value) => value > low - reach && value < high + reach));
    const marks = near.flatMap(({ values }) => values).filter((value) => value > low - reach && value < high + reach);
    [low, high] = [Math.min(low, ...marks), Math.max(high, ...marks)];
    const margin = Math.max(0.07 * (high - low), 1e-3 * Math.abs(high), 1e-3);
    const all = [...lines, ...near.map(({ times, values }) => [[...times, width], [...values, values.at(-1)], RED, "dashed"])];
    this.lines.data = { xs: all.map(([x]) => x), ys: all.map(([, y]) => y), colour: all.map((line) => line[2]), dash: all.map((line) => line[3] ?? "solid") };
    this.band.data = band;
    this.plot.x_range.setv({ start: 0, end: width });
    this.plot.y_range.setv({ start: low - margin, end: high + margin });
    this.across.formatter.texts = new Map(ticks);
    this.across.ticker.ticks = ticks.map(([x]) => x);
  }
}

const charts = [];
let subjects = []; // of the charts: each has a `caption`, and a `drawing` that may change with the time

function overTime(key, field, at) {
  const own = histories(field.values);
  const limits = data.limits.filter((limit) => limit.field === key && limit.at === at);
  const [low, high] = field.band?.map(histories).filter(({ columns }) => columns.has(at)) ?? [];
  const words = [
    ...limits.map(({ sign, text }) => `${sign < 0 ? "lower" : "upper"} limit ${text}`),
    ...(low ? [`band: ${data.bandName}`] : []),
  ];
  return {
    caption: () => [`${field.label}: ${spelled(field, valueNow(field, at))}`, ...words].join("; "),
    drawing: () => ({
      lines: [[own.times, own.of(at), key.startsWith("risk") ? RED : BLUE]],
      limits,
      band: low && { x: low.times, low: low.of(at), high: high.of(at) },
    }),
  };
}

function atBothEnds(edge, field) {
  const own = histories(field.values);
  const names = edges.kinds[edge] === "compressor" ? ["suction", "discharge"] : ["inlet", "outlet"];
  const [from, to] = [edges.from[edge], edges.to[edge]];
  return {
    caption: () => `${names[0]} (blue): ${spelled(field, valueNow(field, from))}; ${names[1]} (green): ${spelled(field, valueNow(field, to))}`,
    drawing: () => ({ lines: [[own.times, own.of(from), BLUE], [own.times, own.of(to), GREEN]] }),
  };
}

function alongPipe(edge, field) {
  const [from, to, width] = [edges.from[edge], edges.to[edge], edges.lengths[edge]];
  const inside = data.profiles ? data.profiles.places.flatMap((place, own) => (place === edge ? [own] : [])) : [];
  const [size, unit] = width < 2000 ? [1, "m"] : [1000, "km"];
  const bounds = [from, to].flatMap((node) => histories(field.values).of(node));
  const ticks = [0, 0.25, 0.5, 0.75, 1].map((share) => [share * width, `${+((share * width) / size).toPrecision(3)} ${unit}`]);
  return {
    moves: true,
    caption: () => `pressure along the pipe, from ${nodes.ids[from]} to ${nodes.ids[to]} [${field.unit}]`,
    drawing: () => {
      const between = inside.length ? inside.map(histories(data.profiles).at(now())) : [];
      const x = [0, ...inside.map((own) => width * data.profiles.shares[own]), width];
      return { lines: [[x, [valueNow(field, from), ...between, valueNow(field, to)], GREEN]], ticks, width, bounds };
    },
  };
}

function subjectsOf(place, at) {
  const found = Object.entries(fields())
    .filter(([, field]) => field.place === place && histories(field.values).columns.has(at))
    .map(([key, field]) => overTime(key, field, at));
  const { pressure } = fields();
  if (place === "edge" && pressure && [edges.from[at], edges.to[at]].every((node) => histories(pressure.values).columns.has(node))) {
    found.unshift(edges.kinds[at] === "pipe" ? alongPipe(at, pressure) : atBothEnds(at, pressure));
  }
  return found;
}

function drawCharts(onlyMoving) {
  subjects.forEach((subject, number) => {
    const chart = (charts[number] ??= new Chart());
    const isDrawn = subject.moves || data.frames.length > 1; // a steady state has no history
    chart.caption.textContent = subject.caption();
    chart.box.lastChild.hidden = !isDrawn;
    chart.cursor.setv({ location: now(), visible: !subject.moves });
    if (isDrawn && (subject.moves || !onlyMoving)) chart.draw({ ticks: data.ticks, width: data.frames.at(-1), ...subject.drawing() });
  });
  charts.forEach((chart, number) => (chart.box.hidden = number >= subjects.length));
}

// ---- What the reader does

function choose(place, at) {
  Object.assign(state, { place, at });
  const lines = { node: [], edge: [at], zone: data.zone.edges[at] }[place];
  sources.chosen.data = { xs: lines.map((edge) => xs[edge]), ys: lines.map((edge) => ys[edge]) };
  const [x, y] = positionOf(place, at);
  sources.ring.data = place === "node" || (place === "edge" && stationAt.has(at)) ? { x: [x], y: [y] } : { x: [], y: [] };
  part("chosen").textContent = `${data[place].ids[at]} (${data[place].kinds[at]})`;
  subjects = subjectsOf(place, at);
  drawCharts(false);
  drawNames();
}

function goTo(place, at) {
  choose(place, at);
  const position = positionOf(place, at);
  if (isCrowded) look(position, Math.min(perPixel(), wholeScale() / 12));
  else if (!isInView(onScreen(position))) look(position, perPixel());
}

function setFrame(frame) {
  state.frame = part("slider").value = frame;
  part("time").textContent = data.clock[frame];
  part("slider").setAttribute("aria-valuetext", data.clock[frame]);
  paint();
  drawCharts(true);
}

const frameAt = (time) => data.frames.findIndex((own) => own >= Math.min(time - 1e-3, data.frames.at(-1)));

function setDay(day) {
  state.day = part("day").value = day;
  chooseColours();
  paint();
  choose(state.place, state.at);
}

function matches(text) {
  const wanted = text.trim().toLowerCase();
  const every = ["node", "edge", "zone"].flatMap((place) => data[place].ids.map((id, at) => ({ place, at, id })));
  const rank = ({ id }) => (id === text.trim() ? -3 : id.toLowerCase() === wanted ? -2 : -id.toLowerCase().startsWith(wanted));
  return wanted ? every.filter(({ id }) => id.toLowerCase().includes(wanted)).sort((a, b) => rank(a) - rank(b)) : [];
}

function search() {
  const found = matches(part("search").value);
  part("ids").replaceChildren(...found.slice(0, 12).map(({ id }) => new Option(id, id)));
  part("pointed").textContent = found.length || !part("search").value.trim() ? "" : "Nothing has that id.";
  if (found.length) goTo(found[0].place, found[0].at);
}

let playing = null;

function play(on) {
  clearInterval(playing);
  playing = on ? setInterval(() => (state.frame + 1 < data.frames.length ? setFrame(state.frame + 1) : play(false)), FRAME_TIME) : null;
  if (on && state.frame + 1 === data.frames.length) setFrame(0);
  part("play").textContent = on ? "Pause" : "Play";
}

// A function that runs at most once for each picture on the screen.
function perPicture(action) {
  let latest = null;
  return (...given) => {
    if (!latest) requestAnimationFrame(() => action(...[latest, (latest = null)][0]));
    latest = given;
  };
}

function listen() {
  part("slider").addEventListener("input", () => {
    play(false);
    setFrame(+part("slider").value);
  });
  part("play").addEventListener("click", () => play(!playing));
  part("search").addEventListener("input", search);
  part("day").addEventListener("change", () => setDay(+part("day").value));
  part("colour").addEventListener("change", () => {
    state.colour = part("colour").value;
    chooseColours();
    paint();
  });
  part("in").addEventListener("click", () => look(centre(), perPixel() / 2));
  part("out").addEventListener("click", () => look(centre(), perPixel() * 2));
  part("whole").addEventListener("click", showWhole);

  let pressed = [0, 0];
  part("map").addEventListener("pointerdown", (event) => (pressed = [event.clientX, event.clientY]), true);
  part("map").addEventListener("pointerup", (event) => {
    const found = Math.hypot(event.clientX - pressed[0], event.clientY - pressed[1]) < 5 && nearest(event);
    if (found) choose(...found);
  }, true);
  part("map").addEventListener("pointermove", perPicture((event) => {
    const [[place, at], field] = [(!event.buttons && nearest(event)) || [], fields()[state.colour]];
    const value = field?.place === place && histories(field.values).columns.has(at) ? `: ${spelled(field, valueNow(field, at))}` : "";
    part("pointed").textContent = place ? `${data[place].ids[at]} (${data[place].kinds[at]})${value}` : "";
  }), true);
  map.y_range.change.connect(perPicture(drawNames));
  map.x_range.change.connect(perPicture(drawNames));
  new ResizeObserver(() => room()[0] && showWhole()).observe(part("map"));

  for (const row of document.querySelectorAll("tr[data-place]")) {
    const { place, id, day, time } = row.dataset;
    if (day >= data.days.length) continue;
    const open = () => {
      if (day) setDay(+day);
      if (id) goTo(place, data[place].ids.indexOf(id));
      if (time) setFrame(frameAt(+time));
      document.getElementById("explorer").scrollIntoView();
    };
    row.tabIndex = 0;
    row.addEventListener("click", open);
    row.addEventListener("keydown", (event) => event.key === "Enter" && open());
  }
}

function begin() {
  document.body.classList.add("explored");
  const risk = Object.keys(fields()).find((key) => key.startsWith("risk"));
  const onMap = Object.entries(fields()).filter(([key, { place }]) => key === risk || (place !== "zone" && !/^(supply|power|risk.*)$/.test(key)));
  part("colour").replaceChildren(...onMap.map(([key, { label }]) => new Option(key === "flow" ? "flow and its direction" : label, key)));
  part("day").replaceChildren(...data.days.map(({ name }, day) => new Option(name, day)));
  part("colour").parentElement.hidden = !onMap.length;
  part("day").parentElement.hidden = data.days.length < 2;
  part("slider").max = data.frames.length - 1;
  part("slider").parentElement.hidden = data.frames.length < 2;
  state.colour = part("colour").value = risk ?? onMap[0]?.[0] ?? "";
  Object.assign(state, { place: data.first.place, at: data[data.first.place].ids.indexOf(data.first.id), frame: frameAt(data.first.time) });
  showWhole();
  setDay(state.day);
  setFrame(state.frame);
  listen();
  Bokeh.Plotting.show(map, part("map")).then(() => (document.body.dataset.ready = "true"));
}

begin();
