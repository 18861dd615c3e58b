// Reads JSON as editors save it: with a byte-order mark, in UTF-16, with
// comments and trailing commas. Errors name the line.

import { MAX_DEPTH } from "../arguments.ts";

const BLANK = /(?:\s+|\/\/[^\r\n]*|\/\*[^]*?\*\/)*/y;
const TOKEN = /"(?:[^"\\\r\n]|\\.)*"|[{}[\]:,]|[^\s{}[\]:,/]+|[^]|$/y;

/** Decodes UTF-8 or UTF-16, with or without a byte-order mark. */
export function decode(bytes: Uint8Array): string {
  const [a, b, c, d] = bytes;
  if ((a === 0 && b === 0) || (c === 0 && d === 0)) {
    throw new SyntaxError("the file is UTF-32 or no text: save it as UTF-8");
  }
  // JSON begins with ASCII, so in UTF-16 one of the first two bytes is 0.
  const encoding = a === 0xfe || a === 0
    ? "utf-16be"
    : a === 0xff || b === 0
    ? "utf-16le"
    : "utf-8";
  return new TextDecoder(encoding).decode(bytes);
}

/** Parses JSON with comments. It refuses a field that is given twice. */
export function parseJsonc(text: string): unknown {
  let start = 0;
  let token = "";

  function advance(): void {
    BLANK.lastIndex = start + token.length;
    BLANK.test(text);
    start = TOKEN.lastIndex = BLANK.lastIndex;
    token = TOKEN.exec(text)![0];
  }

  function fail(message: string): never {
    const line = text.slice(0, start).split(/\r\n?|\n/).length;
    throw new SyntaxError(`line ${line}: ${message}`);
  }

  function expected(what: string): never {
    // A token that lacks its quotes is a secret all the same.
    if (what.endsWith(".token")) fail(`expected ${what}, in double quotes`);
    fail(
      `expected ${what}, found ${token.slice(0, 40) || "the end of the file"}`,
    );
  }

  function skip(mark: string): boolean {
    const found = token === mark;
    if (found) advance();
    return found;
  }

  function list(close: string, item: () => void): void {
    while (!skip(close)) {
      item();
      if (token !== close && !skip(",")) expected(`a comma or ${close}`);
    }
  }

  function scalar(what: string): unknown {
    // Which code page the bytes are in cannot be known.
    if (token.includes("\uFFFD")) fail("this is not UTF-8: save it as UTF-8");
    let parsed: unknown;
    try {
      parsed = JSON.parse(token);
    } catch {
      expected(what);
    }
    advance();
    return parsed;
  }

  function value(path: string, depth: number): unknown {
    if (depth > MAX_DEPTH) {
      fail(`values must be nested at most ${MAX_DEPTH} deep`);
    }
    if (skip("[")) {
      const items: unknown[] = [];
      list("]", () => items.push(value(path, depth + 1)));
      return items;
    }
    if (!skip("{")) return scalar(path ? `a value for ${path}` : "{");
    const fields = new Map<unknown, unknown>();
    list("}", () => {
      if (!token.startsWith('"')) expected("a field name in double quotes");
      const name = scalar("a field name in double quotes");
      const field = path ? `${path}.${name}` : `${name}`;
      if (fields.has(name)) fail(`${field} is given twice`);
      if (!skip(":")) expected(`a colon after ${field}`);
      fields.set(name, value(field, depth + 1));
    });
    return Object.fromEntries(fields);
  }

  advance();
  const parsed = value("", 0);
  // DOS ended its files with Ctrl-Z.
  skip("\x1a");
  if (token) expected("the end of the file");
  return parsed;
}
