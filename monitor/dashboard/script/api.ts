/** The page's script: the token, and the calls to the monitor. */
export const API = `
// From the page's own address, so that it works under any prefix or proxy.
const base = location.origin + location.pathname.replace(/[/]*$/, "/");
const needsToken = document.documentElement.dataset.access === "token";

// Storage may be blocked. The token then lasts until the page is loaded again.
let token = "";
try {
  token = sessionStorage.getItem("token " + base) ?? "";
} catch {}

function keepToken(value) {
  token = value;
  try {
    if (token) sessionStorage.setItem("token " + base, token);
    else sessionStorage.removeItem("token " + base);
  } catch {}
}

async function call(path, method = "GET", body) {
  const response = await fetch(base + path, {
    method,
    headers: token ? { authorization: "Bearer " + token } : {},
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(10000),
  }).catch(() => {
    throw new Error("The monitor does not answer");
  });
  const answer = await response.json().catch(() => undefined);
  if (response.ok && answer) return answer;
  const message = answer?.error ?? "The server answered " + response.status;
  throw Object.assign(new Error(message), { status: response.status });
}
`;
