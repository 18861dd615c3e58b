// The dashboard's script: signing in, and the update of every second.
// After a change in this folder, run `deno task generate`.

import type { Snapshot } from "../types.ts";
import { type ApiError, call, needsToken, saveToken, token } from "./api.ts";
import { Card } from "./card.ts";
import { byId, show, type Tone } from "./dom.ts";
import { timeOfDay } from "./format.ts";

const POLL_INTERVAL = 1000;

let cards: Card[] = [];
let timer: ReturnType<typeof setTimeout> | undefined;
/** Counts the updates, so that one that is overtaken shows nothing. */
let latestUpdate = 0;
let lastAnswer: number | undefined;

async function refresh(): Promise<void> {
  clearTimeout(timer);
  const update = ++latestUpdate;
  try {
    const snapshots = await call<Record<string, Snapshot>>("dispatches");
    const time = Date.now();
    const next = Object.keys(snapshots).map((name) =>
      cards.find((card) => card.name === name) ?? new Card(name, refresh)
    );
    const lists = await Promise.all(
      next.map((card) => card.load(snapshots[card.name]!)),
    );
    if (update !== latestUpdate) return;
    next.forEach((card, i) =>
      card.update(snapshots[card.name]!, lists[i]!, time)
    );
    lastAnswer = time;
    showPage(next, true);
    showConnection("Live", "good");
  } catch (error) {
    if (update !== latestUpdate) return;
    const { status, message } = error as ApiError;
    if (status === 401 && needsToken) return signOut(message);
    const since = lastAnswer ? `. Last update ${timeOfDay(lastAnswer)}` : "";
    showConnection(message + since, "bad");
  }
  timer = setTimeout(refresh, POLL_INTERVAL);
}

function showPage(next: Card[], signedIn: boolean): void {
  if (
    next.length !== cards.length || next.some((card, i) => card !== cards[i])
  ) {
    byId("cards").replaceChildren(...next.map(({ view }) => view.root));
    byId("overview").replaceChildren(...next.map(({ link }) => link));
  }
  cards = next;
  byId("overview").hidden = cards.length < 2;
  byId("nothing").hidden = !signedIn || cards.length > 0;
  byId("sign-in").hidden = signedIn;
  byId("sign-out").hidden = !signedIn || !needsToken;
}

function showConnection(text: string, tone?: Tone): void {
  show(byId("connection"), text, tone);
  document.body.classList.toggle("stale", tone === "bad");
}

function signOut(why: string): void {
  latestUpdate++;
  clearTimeout(timer);
  saveToken("");
  showPage([], false);
  showConnection("");
  byId<HTMLDialogElement>("confirm").close();
  show(byId("sign-in-error"), why);
  byId("token").focus();
}

byId("sign-out").onclick = () => signOut("");
byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  const field = byId<HTMLInputElement>("token");
  const value = field.value.trim();
  field.value = "";
  // No token has other characters, and fetch throws at some of them.
  if (!/^[!-~]+$/.test(value)) return signOut("The token is wrong");
  saveToken(value);
  refresh();
};

if (needsToken && !token) signOut("");
else refresh();
