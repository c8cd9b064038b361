import { APIError, get } from "./api.js";
import { el } from "./dom.js";
import { badge, card, empty, faint, heading, table, time } from "./parts.js";

/**
 * @typedef {{id: string, machine: string, address: string, version: string, started: string,
 *   draining?: boolean, leaseLeft: number, apps?: {id: string}[]}} Host
 */

export async function hosts() {
  /** @type {{self: string, hosts: Host[]} | void} */
  const cluster = await get("/cluster").catch((error) => {
    if (!(error instanceof APIError && error.status === 404)) throw error;
  });
  if (!cluster) return [heading("Hosts"), card("Cluster", empty("This host stands alone. Hosts that are started with the same --cluster are listed here."))];
  const rows = cluster.hosts.map((host) => [
    el("span", {}, el("code", {}, host.id), host.id === cluster.self && faint(" this one")),
    badge(host.leaseLeft <= 0 ? "silent" : host.draining ? "draining" : "running"),
    host.machine, host.address, host.version, time(host.started), (host.apps ?? []).map((app) => app.id).join(", "),
  ]);
  return [heading("Hosts"), card("Cluster", table(["Host", "Status", "Machine", "Address", "Version", "Started", "Apps"], rows, "No host has joined."))];
}
