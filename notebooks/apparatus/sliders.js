// Draws `data`, which sliders.py writes just above this text, in place of the still picture.
const root = document.currentScript.parentElement;
const STYLE = `
  .jp-OutputArea-child:has(+ .jp-OutputArea-child .sliders.live) { display: none; }
  .sliders.live { max-width: 770px; padding: 8px; background: white; color: black; }
  .sliders label { display: flex; gap: 1em; align-items: center; margin: 4px 0; }
  .sliders label span { flex: 0 1 12em; }
  .sliders input { flex: 0 1 22em; min-width: 6em; }
  .sliders output { min-width: 3em; }
  .sliders .panels { display: flex; flex-wrap: wrap; }
  .sliders .panels > svg { flex: 1 1 240px; height: auto; font: 13px sans-serif; }
  .sliders .key span { display: inline-block; margin-right: 1.5em; font-size: 13px; }
  .sliders .key svg { display: inline; width: 30px; height: 10px; }
  .sliders.live p { min-height: 3em; margin: 8px 0 0; color: black; }`;
const DASHES = { solid: "none", dashed: "7 4", dotted: "2 3" };
const safe = text => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

function mark([, colour, look, size], points) {
  const known = point => !point.some(Number.isNaN);
  if (look === "dots")
    return points.filter(known)
      .map(([x, y]) => `<circle cx="${x}" cy="${y}" r="${1.5 * size}" fill="${colour}"/>`).join("");
  const joined = i => i > 0 && known(points[i - 1]);
  const path = points.map((point, i) => known(point) ? (joined(i) ? "L" : "M") + point : "");
  return `<path d="${path.join("")}" fill="none" stroke="${colour}" stroke-width="2"
    stroke-dasharray="${DASHES[look]}"/>`;
}

function panel({ title, xlabel, ylabel, xticks, yticks, square }, curves) {
  const full = 750 / data.panels.length, height = 230;
  const width = square ? height : full - 75, left = (full - width + 45) / 2;
  const X = place => (place ?? NaN) * width / data.places;
  const Y = place => height - (place ?? NaN) * height / data.places;
  const text = (words, x, y, more = 'text-anchor="middle"') =>
    `<text x="${x}" y="${y}" ${more}>${safe(words)}</text>`;
  const marks = curves.map(([look, x, y]) =>
    mark(look, x.map((place, i) => [X(place), Y(y[i])])));
  const ticks = [...xticks.map(([x]) => `M${X(x)},${height}v4`), ...yticks.map(([y]) => `M0,${Y(y)}h-4`)];
  return `<svg role="img" viewBox="${-left} -28 ${full} ${height + 74}">
    <title>${safe(title)}</title>
    <svg width="${width}" height="${height}" style="overflow: hidden">${marks.join("")}</svg>
    <path d="M0,0V${height}H${width}${ticks.join("")}" fill="none" stroke="black"/>
    ${xticks.map(([x, words]) => text(words, X(x), height + 18)).join("")}
    ${yticks.map(([y, words]) => text(words, -7, Y(y) + 4, 'text-anchor="end"')).join("")}
    ${text(title, width / 2, -12)}${text(xlabel, width / 2, height + 38)}
    ${text(ylabel, -height / 2, -44, 'text-anchor="middle" transform="rotate(-90)"')}</svg>`;
}

function draw() {
  let index = 0;
  root.querySelectorAll("input").forEach((input, i) => {
    const { values } = data.sliders[i];
    input.ariaValueText = input.nextElementSibling.value = values[input.value];
    index = index * values.length + input.valueAsNumber;
  });
  const [sentence, stored] = data.frames[index];
  const groups = stored.map(group => group.map(curve => curve.map(part => data.pool[part])));
  const key = new Map(groups.flat().filter(([look]) => look[0]).map(([look]) => [look[0], look]));
  root.querySelector(".panels").innerHTML = groups.map((g, i) => panel(data.panels[i], g)).join("");
  root.querySelector(".key").innerHTML = [...key].map(([label, [, colour, look]]) => {
    const sample = mark([label, colour, look, 3], look === "dots" ? [[15, 5]] : [[0, 5], [30, 5]]);
    return `<span><svg>${sample}</svg> ${safe(label)}</span>`;
  }).join("");
  root.querySelector("p").textContent = sentence;
}

const inputs = data.sliders.map(({ label, values, start }) => `<label><span>${safe(label)}</span>
  <input type="range" max="${values.length - 1}" value="${start}"><output></output></label>`);
root.innerHTML = `<style>${STYLE}</style>${inputs.join("")}
  <div class="panels"></div><div class="key"></div><p aria-live="polite"></p>`;
// JupyterLab would take the arrow keys, and move the focus to the cell. It keeps Ctrl+S and the like.
root.addEventListener("keydown", event => {
  if (!event.ctrlKey && !event.metaKey) event.stopPropagation();
});
root.addEventListener("input", draw);
draw();
root.classList.add("live");
