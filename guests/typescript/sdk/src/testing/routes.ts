// Matches requests to routes as Go's ServeMux does, except that it neither redirects nor refuses patterns that conflict.
import type { Pair } from "../abi/codec";
import { manifest } from "../abi/link";

interface Match {
  route: number;
  method: string | undefined;
  params: Pair[];
  /** Of two routes that match, the one that sorts later is the more specific. */
  rank: string;
}

function matchPath(pattern: string, route: number, path: string): Match[] {
  const words = pattern.trim().split(/\s+/);
  const wanted = (words.pop() ?? "").split("/").slice(1);
  const given = path.split("/").slice(1).map(decodeURIComponent);
  const params: Pair[] = [];
  let rank = "";
  const found = (): Match[] => [{ route, method: words[0], params, rank: `${rank}/${words.length}` }];
  for (const [i, segment] of wanted.entries()) {
    const [, name, dots] = /^\{(\w+)(\.\.\.)?\}$/.exec(segment) ?? [];
    const text = given[i];
    if (text === undefined) return [];
    if (dots || (segment === "" && i === wanted.length - 1)) {
      if (name) params.push([name, given.slice(i).join("/")]);
      return found();
    }
    if (name ? text === "" : text !== (segment === "{$}" ? "" : decodeURIComponent(segment))) return [];
    if (name) params.push([name, text]);
    rank += name ? "1" : "2";
  }
  return given.length === wanted.length ? found() : [];
}

/** Returns the route that takes a request, or the reply to give in the app's place. */
export function matchRoute(method: string, path: string): Match | Response {
  const onPath = manifest.routes.flatMap((pattern, route) => matchPath(pattern, route, path));
  const takes = (match: Match): boolean =>
    !match.method || match.method === method || (match.method === "GET" && method === "HEAD");
  const [best] = onPath.filter(takes).sort((a, b) => (a.rank < b.rank ? 1 : -1));
  if (best) return best;
  return onPath.length
    ? new Response("Method Not Allowed\n", { status: 405 })
    : new Response("404 page not found\n", { status: 404 });
}
