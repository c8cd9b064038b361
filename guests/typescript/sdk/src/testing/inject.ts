// The bundler puts these in place of the globals, so that no test reaches the network.
export { fetch, fetch as "globalThis.fetch" } from "../client";
