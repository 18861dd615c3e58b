import { checkBearer, HttpError } from "../../internal/http.ts";
import { type Settings, splitPath } from "../options.ts";
import { formatMetrics, METRICS_TYPE } from "../prometheus.ts";
import { snapshots, type Tracker } from "../tracker.ts";
import { HTML, POLICY } from "./dashboard.generated.ts";
import {
  dispatchResource,
  listResource,
  type Resource,
  taskResource,
} from "./resources.ts";
import { json, respond } from "./responses.ts";

/** What a monitor serves. */
export interface Site extends Settings {
  readonly trackers: ReadonlyMap<string, Tracker>;
  disposed: boolean;
}

/** Answers a request for the dashboard, the metrics or the API. */
export async function handle(request: Request, site: Site): Promise<Response> {
  let response: Response;
  try {
    response = await route(request, site);
  } catch (error) {
    if (!(error instanceof HttpError)) throw error;
    response = json({ error: error.message }, error.headers, error.status);
  }
  if (request.method !== "HEAD") return response;
  const { status, headers } = response;
  return new Response(null, { status, headers });
}

function route(request: Request, site: Site): Response | Promise<Response> {
  if (site.disposed) throw new HttpError(503, "The monitor is disposed");
  const { base, token } = site;
  const { pathname } = new URL(request.url);
  const notFound = () => new HttpError(404, `There is nothing at ${pathname}`);
  const segments = splitPath(pathname);
  if (!segments || base.some((segment, i) => segments[i] !== segment)) {
    throw notFound();
  }
  const path = segments.slice(base.length);
  // Before the look-up, or a 404 would tell strangers which names exist.
  if (path.length > 0 && token !== undefined) authorize(request, token);
  const resource = findResource(path, site);
  if (!resource) throw notFound();

  const method = request.method === "HEAD" ? "GET" : request.method;
  if (!Object.hasOwn(resource, method)) {
    const allow = Object.keys(resource).join(", ")
      .replace("GET", "GET, HEAD");
    const message = `method must be one of ${allow}: received ${method}`;
    throw new HttpError(405, message, { allow });
  }
  if (method !== "GET" && token === undefined) {
    throw new HttpError(
      403,
      "The monitor is read-only, because it has no token",
    );
  }
  return resource[method]!(request);
}

function findResource(
  [root, name, part, id, excess]: string[],
  { trackers, token }: Site,
): Resource | undefined {
  if (root === undefined) {
    return { GET: () => dashboard(token !== undefined) };
  }
  if (root === "metrics" && name === undefined) {
    return { GET: () => respond(formatMetrics(trackers), METRICS_TYPE) };
  }
  if (root !== "dispatches" || excess !== undefined) return undefined;
  if (name === undefined) return { GET: () => json(snapshots(trackers)) };
  const tracker = trackers.get(name);
  if (!tracker) {
    throw new HttpError(404, `There is no dispatch ${JSON.stringify(name)}`);
  }
  if (part === undefined) return dispatchResource(tracker);
  if (part !== "tasks") return undefined;
  return id === undefined ? listResource(tracker) : taskResource(tracker, id);
}

/** The page holds no data. All that it knows is whether the API needs a token. */
function dashboard(hasToken: boolean): Response {
  const html = hasToken
    ? HTML.replace('data-access="read-only"', 'data-access="token"')
    : HTML;
  return respond(html, "text/html; charset=utf-8", {
    "content-security-policy": POLICY,
    "referrer-policy": "no-referrer",
  });
}

function authorize(request: Request, token: string): void {
  const bearer = checkBearer(request.headers.get("authorization"), token);
  if (bearer === "valid") return;
  const message = bearer === "missing"
    ? 'This needs the header "Authorization: Bearer TOKEN"'
    : "The token is wrong";
  throw new HttpError(401, message, { "www-authenticate": "Bearer" });
}
