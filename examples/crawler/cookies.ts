// The cookies of one crawl, after RFC 6265.

/** As in a browser, a site can store only so much. The oldest cookie goes. */
const [MAX_LENGTH, MAX_FOR_DOMAIN] = [4096, 180];

interface Cookie {
  pair: string;
  domain: string;
  subdomains: boolean;
  path: string;
  secure: boolean;
  expires: number;
}

/** Keeps what `Set-Cookie` says, and gives it back where a browser would. */
export class CookieJar {
  /** The cookies of each domain, by name, path and scope. */
  readonly #domains = new Map<string, Map<string, Cookie>>();

  /** Stores the cookies of a response from `url`. */
  store(url: URL, headers: Headers): void {
    for (const line of headers.getSetCookie()) {
      const cookie = parse(line, url);
      if (!cookie) continue;
      const { pair, domain, path, subdomains } = cookie;
      const cookies = this.#domains.get(domain) ?? new Map();
      this.#domains.set(domain, cookies);
      const name = pair.slice(0, pair.indexOf("=") + 1);
      const id = [name, path, subdomains].join(";");
      if (cookie.expires > Date.now()) cookies.set(id, cookie);
      else cookies.delete(id);
      if (cookies.size <= MAX_FOR_DOMAIN) continue;
      cookies.delete(cookies.keys().next().value);
    }
  }

  /** The `Cookie` header for a request to `url`. It may be empty. */
  header(url: URL): string {
    return [...this.#domains.values()]
      .flatMap((cookies) => [...cookies.values()])
      .filter((cookie) =>
        isFor(cookie, url) && cookie.expires > Date.now() &&
        `${url.pathname}/`.startsWith(cookie.path.replace(/\/?$/, "/")) &&
        url.pathname.length >= cookie.path.length
      )
      .sort((a, b) => b.path.length - a.path.length)
      .map(({ pair }) => pair).join("; ");
  }
}

function parse(line: string, url: URL): Cookie | undefined {
  const [[name, value], ...attributes] = line.split(";").map(splitPair);
  const { domain, path, secure, expires = "", "max-age": maxAge = "" } = Object
    .fromEntries(
      attributes.map(([name, value = ""]) => [name.toLowerCase(), value]),
    );
  // `Date.parse` takes "0" for a date, and the year 55 for 1955.
  const date = expires.includes(":")
    ? Date.parse(expires.replace(/-([0-6]\d) /, "-20$1 "))
    : NaN;
  const cookie = {
    pair: value === undefined ? name : `${name}=${value}`,
    domain: domain?.replace(/^\./, "").toLowerCase() || url.hostname,
    subdomains: Boolean(domain),
    path: path?.startsWith("/")
      ? path
      : url.pathname.replace(/\/[^/]*$/, "") || "/",
    secure: secure !== undefined,
    expires: /^-?\d+$/.test(maxAge)
      ? Date.now() + 1000 * Number(maxAge)
      : Number.isNaN(date)
      ? Infinity
      : date,
  };
  const fits = cookie.pair && cookie.pair.length <= MAX_LENGTH;
  return fits && isFor(cookie, url) ? cookie : undefined;
}

function splitPair(text: string): string[] {
  // `trim` would also take the byte A0, which can end a UTF-8 character.
  return text.split(/=(.*)/, 2).map((part) =>
    part.replace(/^[ \t]+|[ \t]+$/g, "")
  );
}

/** Whether a URL's host may set and get a cookie. Its port does not count. */
function isFor({ domain, subdomains, secure }: Cookie, url: URL): boolean {
  const { protocol, hostname } = url;
  const isLoopback = /^(127[.\d]+|\[::1\]|(.*\.)?localhost)$/.test(hostname);
  if (secure && protocol !== "https:" && !isLoopback) return false;
  // An address has no parent domain, and a top-level domain has no cookies.
  return hostname === domain ||
    subdomains && /\..*\D$/.test(domain) && hostname.endsWith(`.${domain}`);
}
