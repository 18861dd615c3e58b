/** The page's script: making elements, and writing figures into them. */
export const TEXT = `
const byId = (id) => document.getElementById(id);

// Copies a template, and gives its first element and its parts by their names.
function copyTemplate(id) {
  const content = byId(id).content.cloneNode(true);
  const parts = { content, root: content.firstElementChild };
  for (const part of content.querySelectorAll("[data-part]")) {
    parts[part.dataset.part] = part;
  }
  return parts;
}

// All that comes from the server goes through here, and so stays text. What has
// not changed is left alone, or a selection in it would be lost.
function show(element, text, tone) {
  if (element.textContent !== text) element.textContent = text;
  if (tone) element.dataset.tone = tone;
  else delete element.dataset.tone;
}

const exact = new Intl.NumberFormat("en", { maximumFractionDigits: 1 });
const compact = new Intl.NumberFormat("en", {
  notation: "compact",
  maximumSignificantDigits: 3,
});

function figure(value) {
  if (value >= 1e6 && value < Infinity) return compact.format(value);
  return exact.format(value >= 100 ? Math.round(value) : value);
}

function plural(count, one, many) {
  return figure(count) + " " + (count === 1 ? one : many);
}

function duration(ms) {
  if (ms === undefined) return "–";
  if (ms < 1) return "<1 ms";
  if (ms < 1000) return Math.round(ms) + " ms";
  if (ms < 60000) return exact.format(ms / 1000) + " s";
  const minutes = Math.floor(ms / 60000);
  const seconds = Math.floor(ms / 1000) % 60;
  if (minutes < 60) return minutes + " min" + (seconds ? " " + seconds + " s" : "");
  return Math.floor(minutes / 60) + " h " + minutes % 60 + " min";
}

const timeOfDay = (date) => new Date(date).toLocaleTimeString();
`;
