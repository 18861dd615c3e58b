// Draws the chart of the docs: a panel of bars for each runtime and work.

const PANEL = { width: 300, height: 160 };
const LABEL_WIDTH = 70;
const LONGEST_BAR = 170;

function panel({ runtime, title, costs }, contenders, x, y) {
  const speeds = contenders.map((name) => 1000 / costs[name]);
  const bars = contenders.map((name, index) => {
    const width = Math.round(LONGEST_BAR * speeds[index] / Math.max(...speeds));
    const top = 14 + 22 * index;
    const fill = index === 0 ? "#2563eb" : "#a3adbb";
    return [
      `<text x="0" y="${top + 12}">${name}</text>`,
      `<rect x="${LABEL_WIDTH}" y="${top}" width="${width}" height="16" rx="2" fill="${fill}" />`,
      `<text x="${LABEL_WIDTH + width + 6}" y="${top + 12}">${
        speeds[index].toFixed(2)
      }</text>`,
    ];
  });
  return [
    `<g transform="translate(${x} ${y})">`,
    `<text font-weight="bold">${title}, ${runtime}</text>`,
    ...bars.flat(),
    "</g>",
  ];
}

/** Gives an SVG of results whose `costs` are nanoseconds for each task. */
export function drawChart(results, contenders) {
  const runtimes = [...new Set(results.map(({ runtime }) => runtime))];
  const works = [...new Set(results.map(({ work }) => work))];
  const width = 20 + PANEL.width * runtimes.length;
  const height = 44 + PANEL.height * works.length;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" font-family="system-ui, sans-serif" font-size="13" fill="#1f2937">`,
    `<rect width="100%" height="100%" rx="8" fill="#fff" />`,
    `<text x="20" y="28" font-size="15">Million tasks a second. Longer is better; each panel has its own scale.</text>`,
    ...results.flatMap((result) =>
      panel(
        result,
        contenders,
        20 + PANEL.width * runtimes.indexOf(result.runtime),
        62 + PANEL.height * works.indexOf(result.work),
      )
    ),
    "</svg>\n",
  ].join("\n");
}
