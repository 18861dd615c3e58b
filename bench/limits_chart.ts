// Draws the chart of the fetch suite: for each server, a bar of speed and a bar of
// refusals for each contender.

const COLORS = ["#2563eb", "#64748b", "#9aa6b6", "#cbd3de"];
const [WIDTH, TOP, BAR, ROW] = [920, 104, 13, 68];
const [SPEED_X, REFUSED_X, LONGEST_BAR] = [215, 530, 240];

function bar(x, y, share, color, label, bold) {
  const width = Math.max(1, Math.round(LONGEST_BAR * Math.min(share, 1)));
  return [
    `<rect x="${x}" y="${y}" width="${width}" height="${
      BAR - 2
    }" rx="2" fill="${color}" />`,
    `<text x="${x + width + 6}" y="${y + 10}" font-size="11"${
      bold ? ` font-weight="bold"` : ""
    }>${label}</text>`,
  ];
}

/** Returns an SVG of results whose `figures` are in the order of `contenders`. */
export function drawLimitsChart(results, contenders) {
  const mostRefused = Math.max(
    ...results.flatMap(({ figures }) => figures.map(({ refused }) => refused)),
  );
  const rows = results.flatMap(({ title, calls, figures }, row) => {
    const top = TOP + ROW * row;
    return [
      `<path d="M20 ${top - 9}H${WIDTH - 20}" stroke="#e5e7eb" />`,
      `<text x="20" y="${top + 30}">${title}</text>`,
      ...figures.flatMap(({ share, refused, failed }, index) => {
        const [y, color] = [top + BAR * index, COLORS[index]];
        const count = (100 * refused).toFixed(refused && refused < 0.1 ? 1 : 0);
        const lost = failed
          ? ` <tspan fill="#b91c1c">(${failed} of ${calls} failed)</tspan>`
          : "";
        return [
          ...bar(
            SPEED_X,
            y,
            share,
            color,
            `${Math.round(100 * share)}%`,
            !index,
          ),
          ...bar(
            REFUSED_X,
            y,
            refused / mostRefused,
            color,
            count + lost,
            !index,
          ),
        ];
      }),
    ];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${
      TOP + ROW * results.length
    }" font-family="system-ui, sans-serif" font-size="13" fill="#1f2937">`,
    `<rect width="100%" height="100%" rx="8" fill="#fff" />`,
    `<text x="20" y="30" font-size="16" font-weight="bold">Fetching from servers whose limits the client is not told</text>`,
    ...contenders.flatMap((name, index) => [
      `<rect x="${
        20 + 165 * index
      }" y="44" width="12" height="12" rx="2" fill="${COLORS[index]}" />`,
      `<text x="${38 + 165 * index}" y="55">${name}</text>`,
    ]),
    `<g font-weight="bold">`,
    `<text x="20" y="86">Server</text>`,
    `<text x="${SPEED_X}" y="86">Share of the best possible speed</text>`,
    `<text x="${REFUSED_X}" y="86">Refusals for 100 calls (fewer is better)</text>`,
    "</g>",
    ...rows,
    "</svg>\n",
  ].join("\n");
}
