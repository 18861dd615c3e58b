import { Refusal } from "./responses.ts";

/** Turns down a request that lacks the token, if there is one. */
export function checkReader(request: Request, token: string | undefined): void {
  if (token === undefined) return;
  const header = request.headers.get("authorization") ?? "";
  const guess = /^Bearer +(\S+)$/i.exec(header)?.[1];
  if (guess !== undefined && matches(guess, token)) return;
  throw new Refusal(
    401,
    guess === undefined
      ? 'This needs the header "Authorization: Bearer TOKEN"'
      : "The token is wrong",
    { "www-authenticate": "Bearer" },
  );
}

/** Turns down every change to a monitor that has no token. */
export function checkWriter(token: string | undefined): void {
  if (token !== undefined) return;
  throw new Refusal(403, "The monitor is read-only, because it has no token");
}

/** Compares in a time that depends on the length of the guess alone. */
function matches(guess: string, token: string): boolean {
  let difference = guess.length ^ token.length;
  for (let i = 0; i < guess.length; i++) {
    difference |= guess.charCodeAt(i) ^ token.charCodeAt(i % token.length);
  }
  return difference === 0;
}
