/** The card of a dispatch: its figures, plots and lists. */
export const CARD_STYLE = `
.dispatch { scroll-margin-top: 12px; }
.dispatch > header { display: flex; flex-wrap: wrap; align-items: center; gap: 10px; }
.dispatch form { display: flex; gap: 6px; margin-left: auto; }
.dispatch label { display: flex; align-items: center; gap: 8px; color: var(--faint); }
.dispatch input { width: 84px; color: var(--text); text-align: right; }
.toggle { min-width: 68px; }
.diagnosis { margin-top: 6px; color: var(--faint); }
.diagnosis:is([data-tone="warn"], [data-tone="bad"]) { color: var(--tone); }
.dispatch > .error { margin-top: 6px; font-weight: 600; }

.tiles { display: grid; grid-template-columns: repeat(6, minmax(0, 1fr)); gap: 8px; margin-top: 14px; }
.tiles > div { padding: 10px 12px; border-radius: 8px; background: var(--well); }
.tiles dt, .tiles dd + dd { font-size: 12px; color: var(--faint); }
.tiles dt + dd { font-size: 22px; font-weight: 650; line-height: 1.35; color: var(--tone, inherit); }
.meter { height: 6px; margin-top: 6px; overflow: hidden; border-radius: 3px; background: var(--rule); }
.meter i { display: block; height: 100%; background: var(--accent); }

.trends { display: grid; grid-template-columns: 1fr 1fr 220px; gap: 18px 28px; margin-top: 18px; }
figure { min-width: 0; --ink: var(--accent); }
figure + figure { --ink: var(--second); }
figcaption, caption { margin-bottom: 12px; text-align: left; white-space: nowrap; }
figcaption b, caption, h3 { font-size: 14px; font-weight: 600; }
figcaption span, caption span { float: right; font-size: 12px; font-weight: 400; line-height: 20px; color: var(--faint); }
.plot { display: grid; grid-template: 100px auto / auto 1fr; gap: 4px 8px; font-size: 11px; color: var(--faint); }
.plot .y, .plot .x { display: flex; justify-content: space-between; }
.plot .y { flex-direction: column; min-width: 22px; margin: -8px 0; text-align: right; }
.plot .x { grid-column: 2; }
.plot svg { width: 100%; height: 100%; overflow: visible; }
.plot path { fill: none; vector-effect: non-scaling-stroke; stroke-linejoin: round; stroke-linecap: round; }
.plot .grid { stroke: var(--rule); }
.plot .area { fill: var(--ink); opacity: .12; }
.plot .line { stroke: var(--ink); stroke-width: 2; }
.plot .failed { stroke: var(--bad); stroke-width: 1.5; }
.plot .cursor { stroke: var(--faint); stroke-dasharray: 2 3; }
.times { align-self: start; width: 100%; table-layout: fixed; border-collapse: collapse; }
.times caption { margin-bottom: 4px; }
.times :is(th, td) { padding: 5px 0; text-align: right; white-space: nowrap; }
.times th { font-size: 12px; font-weight: 400; color: var(--faint); }
.times tr > :first-child { width: 36px; text-align: left; }
.times tbody tr { border-top: 1px solid var(--rule); }

.lists { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); gap: 10px 28px; margin-top: 14px; }
.tabs, h3 { display: flex; align-items: center; gap: 18px; height: 36px; border-bottom: 1px solid var(--rule); }
.tabs button { height: 36px; padding: 0; border: 0; border-radius: 0; background: none; color: var(--faint); font-weight: 600; }
.tabs [aria-pressed="true"] { color: inherit; box-shadow: inset 0 -2px var(--accent); }
/* While tasks come and go the height stands still, so that nothing below moves. */
.tasks {
  height: 240px; padding-bottom: 16px; overflow-y: auto; scrollbar-width: thin;
  mask-image: linear-gradient(to top, transparent, #000 20px);
}
.dispatch.bare .tasks { height: auto; padding: 0; mask-image: none; }
.tasks ul { padding: 0; list-style: none; }
.tasks li { display: flex; align-items: baseline; gap: 10px; padding: 7px 4px 7px 0; border-bottom: 1px solid var(--rule); }
.id { min-width: 44px; font: 12px var(--mono); color: var(--faint); }
.about { display: flex; flex: 1; flex-wrap: wrap; align-items: baseline; gap: 0 8px; min-width: 0; }
.name, .about p { max-height: 5.8em; overflow-y: auto; overflow-wrap: anywhere; }
.about p { font-size: 12px; }
.about .error { width: 100%; }
.details, .time, .name.unnamed { color: var(--faint); }
.time { font-size: 13px; white-space: nowrap; }
li[data-tone="bad"] .time { color: var(--bad); font-weight: 600; }
li .badge { padding: 0 7px; font-size: 11px; }
li button { height: 26px; padding: 0 9px; font-size: 12px; }

@media (max-width: 940px) {
  .tiles { grid-template-columns: repeat(3, minmax(0, 1fr)); }
  .trends { grid-template-columns: 1fr 1fr; }
  .times { grid-column: 1 / -1; }
  .lists { grid-template-columns: minmax(0, 1fr); }
}
@media (max-width: 640px) {
  .dispatch > header::after { content: ""; order: 1; width: 100%; margin-top: -10px; }
  [data-access="read-only"] .dispatch > header::after { display: none; }
  .dispatch form { order: 2; margin: -6px auto 0 0; }
  .toggle { order: 2; margin-top: -6px; }
  .tiles { gap: 6px; }
  .tiles > div { padding: 8px; }
  .tiles dt, .tiles dd + dd { font-size: 11px; }
  .tiles dt + dd { font-size: 17px; }
  .trends { grid-template-columns: 1fr; }
  .plot { grid-template-rows: 72px auto; }
  .tasks li { flex-wrap: wrap; gap: 0 10px; }
  .about { flex-basis: 100%; order: -1; }
  .id { min-width: 0; }
  .time { margin-right: auto; font-size: 12px; }
  .unfinished li { position: relative; padding-right: 76px; }
  [data-access="read-only"] .unfinished li { padding-right: 0; }
  li button { position: absolute; top: 10px; right: 4px; height: 32px; }
}
`;
