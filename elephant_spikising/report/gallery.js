// The gallery of pairs: draws, sorts and filters them, and saves a reader's marks.
// Users' text enters the page through textContent alone.
"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const { recording, lags, units, pairs } = JSON.parse(byId("gallery-data").textContent);
  const COLOURS = { "1": "#d55e00", "-1": "#0072b2", "0": "#666666" };
  const SIGNS = { "1": "excitatory", "-1": "inhibitory", "0": "" };
  const BOX = { left: 38, right: 292, top: 8, bottom: 118, width: 300, height: 148 };
  const step = lags[1] - lags[0];
  const cards = byId("gallery-cards");
  const choice = (name) => byId(`gallery-${name}`).value;
  let shown = [];
  let unsaved = false;

  function html(parent, tag, className, text = "") {
    const element = parent.appendChild(document.createElement(tag));
    element.className = className;
    element.textContent = text;
    return element;
  }

  function svg(parent, tag, attributes, text = "") {
    const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    return element;
  }

  const minus = (text) => String(text).replace("-", "\u2212");
  const titleOf = (pair) => `${units[pair.source].name} \u2192 ${units[pair.target].name}`;
  const curve = (packed) => packed && packed[1].map((each) => each * packed[0]);

  function describe(pair) {
    const parts = [];
    if (pair.flag) parts.push(pair.flag);
    if (pair.probability !== null) {
      parts.push(`probability ${pair.probability > 0.99 ? "> 0.99" : pair.probability.toFixed(2)}`);
    }
    if (pair.latency_ms !== null) parts.push(`onset ${pair.latency_ms.toFixed(1)}\u00a0ms`);
    if (pair.transmission !== null) {
      parts.push(`transmission ${minus((100 * pair.transmission).toFixed(2))}%`);
    }
    if (pair.distance_um !== null) parts.push(`${pair.distance_um.toFixed(0)}\u00a0\u00b5m`);
    if (pair.same_electrode) parts.push("same electrode");
    return parts.join(" \u00b7 ");
  }

  function bars(counts, edge, y) {
    const tops = counts.map((count, k) => `V${y(count).toFixed(1)}H${edge(k + 1).toFixed(1)}`);
    return `M${edge(0).toFixed(1)} ${y(0)}${tops.join("")}V${y(0)}Z`;
  }

  function drawCorrelogram(pair) {
    const reach = Math.min(Number(choice("reach")), lags.at(-1));
    if (pair.reach === reach) return;
    pair.reach = reach;
    const bins = [...lags.keys()].filter((k) => Math.abs(lags[k]) <= reach);
    const baseline = curve(pair.baseline);
    const kernel = curve(pair.kernel);
    const fitted = (k) => (baseline ? baseline[k] + (kernel ? kernel[k] : 0) : 0);
    const top = Math.max(1, ...bins.map((k) => Math.max(pair.counts[k], Math.ceil(fitted(k)))));
    const x = (lag) => BOX.left + (BOX.right - BOX.left) * (0.5 + lag / (2 * reach + step));
    const y = (count) => BOX.bottom - ((BOX.bottom - BOX.top) * count) / top;
    const line = (some, value) => some.map((k) => `${x(lags[k])},${y(value(k))}`).join(" ");
    const plot = pair.plot;
    plot.replaceChildren();
    const edge = (k) => x(lags[bins[0]] + (k - 0.5) * step);
    svg(plot, "path", { class: "bars", d: bars(bins.map((k) => pair.counts[k]), edge, y) });
    svg(plot, "path", { class: "zero", d: `M${x(0)} ${BOX.top}V${BOX.bottom}` });
    for (const side of baseline && kernel ? [1, -1] : []) {
      const some = bins.filter((k) => side * lags[k] >= 0);
      if (!some.some((k) => kernel[k] && lags[k])) continue;
      svg(plot, "polyline", {
        class: side > 0 ? "kernel" : "kernel reverse",
        stroke: COLOURS[side > 0 && pair.status === "called" ? pair.sign : 0],
        points: line(some, fitted),
      });
    }
    if (baseline) svg(plot, "polyline", { class: "baseline", points: line(bins, (k) => baseline[k]) });
    let axes = `M${BOX.left} ${BOX.top}V${BOX.bottom}H${BOX.right}`;
    const named = reach > 12 ? 10 : reach > 6 ? 5 : 1;
    for (let lag = -Math.floor(reach); lag <= reach; lag++) {
      axes += `M${x(lag)} ${BOX.bottom}v${lag % named ? 2 : 4}`;
      if (lag % named === 0) svg(plot, "text", { x: x(lag), y: BOX.bottom + 14 }, minus(lag));
    }
    svg(plot, "path", { class: "axes", d: axes });
    for (const count of [0, top]) {
      svg(plot, "text", { class: "count", x: BOX.left - 3, y: y(count) + 3 }, count);
    }
    const label = `Lag of target after source (ms), ${Number(step.toPrecision(2))} ms bins`;
    svg(plot, "text", { x: x(0), y: BOX.height - 3 }, label);
    for (const [unit, small] of pair.autocorrelograms.splice(0)) {
      const most = Math.max(1, ...unit.counts);
      const d = bars(unit.counts, (k) => (100 * k) / unit.counts.length, (n) => 26 - (26 * n) / most);
      svg(small, "path", { d });
    }
  }

  function showMark(pair) {
    pair.card.dataset.mark = pair.mark;
    for (const button of pair.card.querySelectorAll("button")) {
      button.setAttribute("aria-pressed", button.value === pair.mark);
    }
  }

  function toggleMark(pair, mark) {
    pair.mark = pair.mark === mark ? "" : mark;
    unsaved = true;
    showMark(pair);
    count();
  }

  function makeCard(pair) {
    const card = (pair.card = html(cards, "article", "card"));
    card.tabIndex = 0;
    card.pair = pair;
    const head = html(card, "header", "");
    html(head, "b", "label", titleOf(pair));
    const sign = pair.status === "called" ? SIGNS[pair.sign] : "";
    html(head, "span", `status ${sign}`, sign || pair.status);
    html(card, "p", "quiet", describe(pair));
    pair.plot = svg(card, "svg", {
      class: "correlogram",
      viewBox: `0 0 ${BOX.width} ${BOX.height}`,
      role: "img",
      "aria-label": `Correlogram, ${titleOf(pair)}`,
    });
    const foot = html(card, "footer", "");
    pair.autocorrelograms = [];
    for (const role of ["source", "target"]) {
      const unit = units[pair[role]];
      if (!unit.counts) continue;
      const figure = html(foot, "span", "own");
      const small = svg(figure, "svg", { viewBox: "0 0 100 26", preserveAspectRatio: "none" });
      html(figure, "span", "", `${role}, \u00b1${unit.reach} ms`);
      pair.autocorrelograms.push([unit, small]);
    }
    for (const [mark, text] of [["accept", "Accept"], ["reject", "Reject"]]) {
      const button = html(foot, "button", "", text);
      button.value = mark;
      button.disabled = mark === "accept" && pair.status === "untested";
      button.addEventListener("click", () => toggleMark(pair, mark));
    }
    pair.mark = pair.decision;
    showMark(pair);
  }

  const byName = new Intl.Collator("en", { numeric: true }).compare;
  // Pairs without a value come last, whichever way the rest are sorted.
  const by = (value) => (a, b) => {
    const [x, y] = [value(a), value(b)];
    return Number.isNaN(x) || Number.isNaN(y) ? Number.isNaN(x) - Number.isNaN(y) : x - y;
  };
  const byUnit = (role) => (a, b) => byName(units[a[role]].name, units[b[role]].name);
  const ORDERS = {
    surest: by((pair) => -(pair.log_odds ?? NaN)),
    doubtful: by((pair) => pair.log_odds ?? NaN),
    largest: by((pair) => -Math.abs(pair.transmission ?? NaN)),
    earliest: by((pair) => pair.latency_ms ?? NaN),
    nearest: by((pair) => pair.distance_um ?? NaN),
    source: (a, b) => byUnit("source")(a, b) || byUnit("target")(a, b),
    target: (a, b) => byUnit("target")(a, b) || byUnit("source")(a, b),
  };

  function arrange() {
    const [status, sign, mark] = ["status", "sign", "mark"].map(choice);
    // A whole id picks that unit alone, so that 1 does not bring up 10 to 19.
    const text = choice("unit").trim().toLowerCase();
    const names = units.map((unit) => unit.name.toLowerCase());
    const whole = names.includes(text);
    const named = names.map((name) => (whole ? name === text : name.includes(text)));
    shown = pairs.filter(
      (pair) =>
        (!status || pair.status === status) &&
        (!sign || SIGNS[pair.sign] === sign) &&
        (!mark || (pair.mark || "none") === mark) &&
        (named[pair.source] || named[pair.target]),
    );
    shown.sort(ORDERS[choice("order")]);
    const ordered = document.createDocumentFragment();
    for (const pair of shown) ordered.append(pair.card);
    cards.replaceChildren(ordered);
    watcher.disconnect();
    for (const pair of shown) watcher.observe(pair.card);
    cards.scrollTop = 0;
    count();
  }

  function count() {
    const marked = (mark) => pairs.filter((pair) => pair.mark === mark).length;
    byId("gallery-count").textContent =
      `${shown.length} of ${pairs.length} pairs shown; ${marked("accept")} accepted, ` +
      `${marked("reject")} rejected${unsaved ? " (not saved)" : ""}`;
  }

  function save() {
    const quoted = (unit) => `"${units[unit].cell.replaceAll('"', '""')}"`;
    const rows = pairs
      .filter((pair) => pair.mark || pair.decision)
      .map((pair) => [quoted(pair.source), quoted(pair.target), pair.mark || "undecided", recording]);
    const text = ["source,target,decision,recording", ...rows, ""].join("\r\n");
    // Excel reads UTF-8 only after a byte-order mark, which trips some other readers.
    const mark = /[^\x00-\x7f]/.test(text) ? "\ufeff" : "";
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([mark + text], { type: "text/csv" }));
    link.download = "marks.csv";
    link.click();
    unsaved = false;
    count();
  }

  // Thousands of plots would be slow to draw at once, so each waits until it is nearly in view.
  const watcher = new IntersectionObserver(
    (entries) => entries.forEach((each) => each.isIntersecting && drawCorrelogram(each.target.pair)),
    { root: cards, rootMargin: "600px" },
  );
  pairs.forEach(makeCard);
  byId("gallery-unit").addEventListener("input", arrange);
  for (const menu of byId("gallery-choices").querySelectorAll("select")) {
    menu.addEventListener("change", arrange);
  }
  byId("gallery-save").addEventListener("click", save);
  cards.addEventListener("keydown", (event) => {
    const card = event.target.closest(".card");
    const mark = { a: "accept", r: "reject" }[event.key];
    if (!card || event.ctrlKey || event.metaKey || event.altKey) return;
    if (mark) card.querySelector(`button[value=${mark}]`).click();
    if (mark || event.key === "ArrowRight") card.nextElementSibling?.focus();
    if (event.key === "ArrowLeft") card.previousElementSibling?.focus();
  });
  addEventListener("beforeprint", () => shown.forEach(drawCorrelogram));
  addEventListener("beforeunload", (event) => unsaved && event.preventDefault());
  byId("gallery").hidden = false;
  arrange();
})();
