// Edits JSON as text. Parsing a payload and writing it again would turn Ruby's
// 2.0 into 2, and round the integers above 2^53.

/** Field names with their values as JSON text. `undefined` removes a field. */
export type Fields = Record<string, string | undefined>;

/** Writes fields as the inside of a JSON object. */
export function members(fields: Fields): string {
  let text = "";
  for (const name in fields) {
    const value = fields[name];
    if (value !== undefined) text += `${text && ","}"${name}":${value}`;
  }
  return text;
}

/** Changes some fields of a valid JSON object, and no byte of the others. */
export function withFields(json: string, fields: Fields): string {
  const kept = split(json)
    .filter(({ name }) => !Object.hasOwn(fields, name))
    .map(({ text }) => text);
  return `{${[...kept, members(fields)].filter(Boolean).join(",")}}`;
}

/** The JSON text of one field of a valid JSON object. */
export function fieldText(json: string, name: string): string | undefined {
  const member = split(json).findLast((member) => member.name === name);
  return member?.text.replace(/^"(?:[^"\\]|\\.)*"\s*:/, "").trim();
}

function split(json: string): { name: string; text: string }[] {
  const found = [];
  let depth = 0;
  let start = 0;
  let name: string | undefined;
  for (let at = 0; at < json.length; at++) {
    const char = json[at];
    if (char === '"') {
      const open = at;
      while (json[++at] !== '"') if (json[at] === "\\") at++;
      if (name === undefined) {
        name = JSON.parse(json.slice(open, at + 1));
        start = open;
      }
    } else if (char === "{" || char === "[") {
      depth++;
    } else if (char === "}" || char === "]" || char === ",") {
      if (depth === 1 && name !== undefined) {
        found.push({ name, text: json.slice(start, at) });
        name = undefined;
      }
      if (char !== ",") depth--;
    }
  }
  return found;
}
