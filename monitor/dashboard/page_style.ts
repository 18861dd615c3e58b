/** The colours, the controls, and all of the page but a dispatch's card. */
export const PAGE_STYLE = `
:root {
  color-scheme: light dark;
  --page: #f4f5f8; --card: #fff; --well: #f7f8fa; --rule: #e2e5eb;
  --edge: #c5cad4; --text: #171b24; --faint: #5d6677;
  --accent: #2f5ce0; --on-accent: #fff; --second: #8250df;
  --good: #13733f; --warn: #915800; --bad: #c22929;
  --mono: ui-monospace, SFMono-Regular, Menlo, Consolas, monospace;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0e1116; --card: #171b22; --well: #1d222b; --rule: #2a303b;
    --edge: #444c5b; --text: #e7eaf0; --faint: #99a2b3;
    --accent: #7ba0ff; --on-accent: #0e1116; --second: #bc9bff;
    --good: #56cf8b; --warn: #edb44e; --bad: #ff8680;
  }
}
* { box-sizing: border-box; margin: 0; }
[hidden], [data-access="read-only"] .writing, [data-access="token"] .reading,
.badge:empty, p:empty { display: none !important; }
[data-tone="quiet"] { --tone: var(--faint); }
[data-tone="good"] { --tone: var(--good); }
[data-tone="busy"] { --tone: var(--accent); }
[data-tone="warn"] { --tone: var(--warn); }
[data-tone="bad"] { --tone: var(--bad); }

body {
  max-width: 1240px; margin: auto; padding: 0 24px 24px;
  background: var(--page); color: var(--text);
  font: 14px/1.45 system-ui, -apple-system, "Segoe UI", Roboto, sans-serif;
  font-variant-numeric: tabular-nums;
}
h2 { font-size: 19px; font-weight: 650; overflow-wrap: anywhere; }
.error { color: var(--bad); overflow-wrap: anywhere; }
.empty { padding: 14px 0; color: var(--faint); }
.card {
  margin-bottom: 16px; padding: 18px 20px;
  border: 1px solid var(--rule); border-radius: 12px; background: var(--card);
}
.badge {
  padding: 2px 9px; border-radius: 99px; white-space: nowrap;
  font-size: 12px; font-weight: 600; color: var(--tone, var(--faint));
  background: color-mix(in srgb, currentColor 12%, transparent);
}

button, input {
  height: 32px; padding: 0 12px; font: inherit; color: inherit;
  border: 1px solid var(--edge); border-radius: 7px; background: var(--card);
}
button { font-weight: 550; cursor: pointer; white-space: nowrap; }
button:hover { border-color: var(--faint); }
.primary, .danger { border-color: transparent; color: var(--on-accent); }
.primary { background: var(--accent); }
.danger { background: var(--bad); }
button:disabled {
  border-color: var(--rule); background: var(--well); color: var(--faint);
  cursor: default;
}
:focus-visible { outline: 2px solid var(--accent); outline-offset: 1px; }

.top { display: flex; flex-wrap: wrap; align-items: center; gap: 4px 12px; padding: 16px 0; }
.top h1 { display: flex; align-items: center; gap: 9px; font-size: 16px; font-weight: 650; }
.top svg { width: 24px; }
#connection { margin-left: auto; color: var(--faint); }
#connection[data-tone="bad"] { color: var(--bad); font-weight: 600; }
#connection:not(:empty)::before, #overview a::before {
  content: ""; display: inline-block; width: 8px; height: 8px; margin-right: 7px;
  border-radius: 50%; background: var(--tone);
}
.stale #cards, .stale #overview { opacity: .5; }

#overview { display: flex; flex-wrap: wrap; gap: 8px; margin-bottom: 16px; }
#overview a {
  max-width: 100%; padding: 5px 12px; overflow: hidden; text-overflow: ellipsis;
  border: 1px solid var(--rule); border-radius: 99px; background: var(--card);
  color: inherit; text-decoration: none; white-space: nowrap;
}
#overview a:hover { border-color: var(--faint); }

#sign-in { display: grid; gap: 10px; max-width: 380px; margin: 12vh auto; padding: 24px; }
#sign-in h2 + p { color: var(--faint); }
#sign-in label { margin: 4px 0 -4px; font-weight: 600; }
dialog {
  width: 440px; margin: auto; padding: 22px; color: inherit;
  border: 1px solid var(--rule); border-radius: 12px; background: var(--card);
}
dialog::backdrop { background: #0008; }
dialog p { max-height: 40vh; margin-top: 8px; overflow: auto; overflow-wrap: anywhere; }
dialog button { margin: 18px 6px 0 0; }

@media (max-width: 640px) {
  body { padding: 0 10px 10px; }
  .card { padding: 14px; }
  /* Under 16px, a phone zooms in on the field. */
  input { font-size: 16px; }
  button, input { height: 36px; }
}
`;
