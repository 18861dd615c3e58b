// The token, and the calls to the monitor.

/** Taken from the page's own address, so that it works under any prefix or proxy. */
const base = location.origin + location.pathname.replace(/\/*$/, "/");
export const needsToken = document.documentElement.dataset.access === "token";

export let token = "";
try {
  token = sessionStorage.getItem(`token ${base}`) ?? "";
} catch { /* Storage is blocked. */ }

export function saveToken(value: string): void {
  token = value;
  try {
    if (token) sessionStorage.setItem(`token ${base}`, token);
    else sessionStorage.removeItem(`token ${base}`);
  } catch { /* The token lasts until the page is loaded again. */ }
}

/** What `call` throws. It has no status if the monitor did not answer. */
export type ApiError = Error & { status?: number };

export async function call<T>(
  path: string,
  method = "GET",
  body?: object,
): Promise<T> {
  const response = await fetch(base + path, {
    method,
    headers: token ? { authorization: `Bearer ${token}` } : {},
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(10_000),
  }).catch(() => {
    throw new Error("The monitor does not answer");
  });
  const answer = await response.json().catch(() => undefined);
  if (response.ok && answer) return answer;
  const message = answer?.error ?? `The server answered ${response.status}`;
  throw Object.assign(new Error(message), { status: response.status });
}
