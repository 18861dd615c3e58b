// The dashboard as one page. Its parts are strings, which no bundler rewrites.
// They hold no backquote or backslash, so each reads as the browser gets it.

import { respond } from "../http/responses.ts";
import { BODY, ICON } from "./markup.ts";
import { API } from "./script/api.ts";
import { CARD } from "./script/card.ts";
import { DIAGNOSIS } from "./script/diagnosis.ts";
import { MAIN } from "./script/main.ts";
import { PLOT } from "./script/plot.ts";
import { TASK_LIST } from "./script/task_list.ts";
import { TEXT } from "./script/text.ts";
import { CARD_STYLE } from "./card_style.ts";
import { PAGE_STYLE } from "./page_style.ts";

const STYLE = PAGE_STYLE + CARD_STYLE;
const SCRIPT = TEXT + API + DIAGNOSIS + PLOT + TASK_LIST + CARD + MAIN;

/** The empty shell. All that it knows is whether the API wants a token. */
export async function dashboard(hasToken: boolean): Promise<Response> {
  const policy = [
    "default-src 'none'",
    `script-src ${await hashSource(SCRIPT)}`,
    `style-src ${await hashSource(STYLE)}`,
    "connect-src 'self'",
    "img-src data:",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    // The browser itself then refuses to parse any string as markup.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ];
  const html = `<!doctype html>
<html lang="en" data-access="${hasToken ? "token" : "read-only"}">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Dispatch monitor</title>
<link rel="icon" href="data:image/svg+xml,${encodeURIComponent(ICON)}">
<style>${STYLE}</style>
</head>
<body>${BODY}<script type="module">${SCRIPT}</script>
</body>
</html>
`;
  return respond(html, "text/html; charset=utf-8", {
    "content-security-policy": policy.join("; "),
    "referrer-policy": "no-referrer",
  });
}

async function hashSource(text: string): Promise<string> {
  const bytes = new TextEncoder().encode(text);
  const hash = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));
  return `'sha256-${btoa(String.fromCharCode(...hash))}'`;
}
