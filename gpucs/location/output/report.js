// The map's labels and scale, which follow its view; tables that fit the screen; and the charts' widths on paper.
const PRINT_WIDTH = 680; // pixels
const PRINT_SHRINKING = 1.4; // a table's type is so many times as large on a screen
const OFFSETS = { center: 9, plant: 9, closed: 7, customer: 4, town: 0 }; // from a label's point
const MARK = 8; // half the size of a marker that no label may cover

function add(parent, kind, text) {
  const element = parent.appendChild(document.createElement("span"));
  element.className = kind;
  element.textContent = text;
  return element;
}

function overlap(a, b) {
  return a.left < b.left + b.width && b.left < a.left + a.width && a.top < b.top + b.height && b.top < a.top + a.height;
}

function drawScale(layer, yaxis, meta) {
  const perPixel = Math.abs(yaxis.p2l(1) - yaxis.p2l(0)) * meta.per_unit;
  const power = 10 ** Math.floor(Math.log10(130 * perPixel));
  const length = power * [5, 2, 1].find((step) => step * power <= 130 * perPixel);
  const bar = add(layer, "scale", `${length.toLocaleString("en", { maximumSignificantDigits: 1 })} ${meta.unit}`);
  bar.style.width = `${length / perPixel}px`;
  return { left: bar.offsetLeft, top: bar.offsetTop, width: bar.scrollWidth, height: bar.offsetHeight };
}

// Each label takes the first side of its point where it covers nothing that is there already, or is left out.
function drawLabels(map, layer) {
  const { xaxis, yaxis, meta } = map._fullLayout;
  const view = { left: xaxis._offset, top: yaxis._offset, width: xaxis._length, height: yaxis._length };
  for (const [name, pixels] of Object.entries(view)) layer.style[name] = `${pixels}px`;
  layer.replaceChildren();
  const labels = meta.labels.map((label) => ({ ...label, x: xaxis.l2p(label.x), y: yaxis.l2p(label.y) }));
  const taken = labels
    .filter(({ kind }) => OFFSETS[kind] >= MARK)
    .map(({ x, y }) => ({ left: x - MARK, top: y - MARK, width: 2 * MARK, height: 2 * MARK }));
  taken.push(drawScale(layer, yaxis, meta));
  for (const { text, x, y, kind } of labels) {
    const element = add(layer, `label ${kind}`, text);
    const width = element.offsetWidth + 2;
    const height = element.offsetHeight + 1;
    const gap = OFFSETS[kind];
    const across = [x - width / 2, x + gap, x - gap - width];
    const down = [y - gap - height, y + gap, y - height / 2];
    const sides = gap ? down.flatMap((top) => across.map((left) => [left, top])) : [[across[0], down[2]]];
    const box = sides
      .map(([left, top]) => ({ left, top, width, height }))
      .filter(({ left, top }) => left >= 0 && top >= 0 && left + width <= view.width && top + height <= view.height)
      .find((box) => !taken.some((other) => overlap(box, other)));
    if (box) {
      taken.push(box);
      Object.assign(element.style, { left: `${box.left}px`, top: `${box.top}px` });
    } else element.remove();
  }
}

// A table that is wider than its place is shown with each row as a block.
function fitTables(width) {
  for (const frame of document.querySelectorAll(".table")) {
    frame.classList.remove("stacked");
    frame.style.width = `${width}px`;
    frame.classList.toggle("stacked", frame.scrollWidth > frame.clientWidth);
    frame.style.width = "";
  }
}

const headline = document.querySelector("h1");
new ResizeObserver(() => fitTables(headline.clientWidth)).observe(headline);
addEventListener("beforeprint", () => fitTables(PRINT_WIDTH * PRINT_SHRINKING));
addEventListener("afterprint", () => fitTables(headline.clientWidth));

const charts = [...document.querySelectorAll(".plotly-graph-div")];
const map = document.getElementById("map");
if (map) {
  const layer = add(map.parentElement, "labels", "");
  const [across, upward] = map.layout.meta.view;
  // On a narrow screen, a map of full height would be mostly margin.
  function fit(width) {
    const height = Math.min(map.layout.meta.max_height, Math.max(340, width * map.layout.meta.shape + 110));
    map.style.height = `${height}px`;
    Plotly.relayout(map, { width, height, "xaxis.range": [...across], "yaxis.range": [...upward] });
  }
  map.on("plotly_afterplot", () => drawLabels(map, layer));
  map.on("plotly_relayouting", () => layer.replaceChildren());
  new ResizeObserver(() => fit(map.parentElement.clientWidth)).observe(headline);
  addEventListener("beforeprint", () => (fit(PRINT_WIDTH), drawLabels(map, layer)));
  addEventListener("afterprint", () => fit(map.parentElement.clientWidth));
}
for (const chart of charts.filter((chart) => chart !== map)) {
  addEventListener("beforeprint", () => Plotly.relayout(chart, { width: PRINT_WIDTH }));
  addEventListener("afterprint", () => Plotly.relayout(chart, { width: chart.parentElement.clientWidth }));
}
