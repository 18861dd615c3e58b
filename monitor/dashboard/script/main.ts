/** The page's script: signing in, and the update of every second. */
export const MAIN = `
const POLL = 1000;

let cards = [];
let timer;
// Counts the updates, so that one that is overtaken shows nothing.
let round = 0;
let lastAnswer;

async function refresh() {
  clearTimeout(timer);
  const mine = ++round;
  try {
    const snapshots = await call("dispatches");
    const time = Date.now();
    const next = Object.keys(snapshots).map((name) =>
      cards.find((card) => card.name === name) ?? new Card(name, refresh)
    );
    const lists = await Promise.all(
      next.map((card) => card.load(snapshots[card.name])),
    );
    if (mine !== round) return;
    next.forEach((card, i) => card.update(snapshots[card.name], lists[i], time));
    lastAnswer = time;
    showPage(next, true);
    showConnection("Live", "good");
  } catch (error) {
    if (mine !== round) return;
    if (error.status === 401 && needsToken) return signOut(error.message);
    const since = lastAnswer ? ". Last update " + timeOfDay(lastAnswer) : "";
    showConnection(error.message + since, "bad");
  }
  timer = setTimeout(refresh, POLL);
}

function showPage(next, signedIn) {
  if (next.length !== cards.length || next.some((card, i) => card !== cards[i])) {
    byId("cards").replaceChildren(...next.map(({ element }) => element));
    byId("overview").replaceChildren(...next.map(({ link }) => link));
  }
  cards = next;
  byId("overview").hidden = cards.length < 2;
  byId("nothing").hidden = !signedIn || cards.length > 0;
  byId("sign-in").hidden = signedIn;
  byId("sign-out").hidden = !signedIn || !needsToken;
}

function showConnection(text, tone) {
  show(byId("connection"), text, tone);
  document.body.classList.toggle("stale", tone === "bad");
}

function signOut(why) {
  round++;
  clearTimeout(timer);
  keepToken("");
  showPage([], false);
  showConnection("");
  byId("confirm").close();
  show(byId("sign-in-error"), why);
  byId("token").focus();
}

byId("sign-out").onclick = () => signOut("");
byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  const value = byId("token").value.trim();
  byId("token").value = "";
  // No token has other characters, and fetch throws at some of them.
  if (!/^[!-~]+$/.test(value)) return signOut("The token is wrong");
  keepToken(value);
  refresh();
};

if (needsToken && !token) signOut("");
else refresh();
`;
