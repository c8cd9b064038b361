// What a deployment or another app would give a handler: vars, secrets, locks and the gatekeeper's answers.
import { effects, ops } from "../abi/frames";
import { HostError } from "../errors";
import { type Access, accessOf, type Filter } from "../gatekeeper";
import { toJSON } from "../payload";
import { next, provide, provideAnytime } from "./run";

export const vars = new Map<string, string>();
provideAnytime(ops.var, ({ name }) => ({ found: vars.has(name), value: vars.get(name) }));

export const secrets = new Map<string, Record<string, string>>();
provide(ops.secret, ({ store, name }) => {
  const values = secrets.get(`${store}/${name}`);
  if (!values) throw new HostError("denied", `secret ${store}/${name} is not granted: add it with setSecret`);
  return { values: Object.entries(values) };
});

/** By store and resource, each lock's owner. */
export const locks = new Map<string, string>();
provide(ops.lock, ({ store, resource, owner }) => {
  if (locks.has(`${store}/${resource}`)) return {};
  locks.set(`${store}/${resource}`, owner);
  return { ok: true, token: next() };
});
provide(ops.renew, ({ store, resource, owner }) => ({ ok: locks.get(`${store}/${resource}`) === owner }));
provide(ops.unlock, ({ store, resource, owner }) => ({
  ok: locks.get(`${store}/${resource}`) === owner && locks.delete(`${store}/${resource}`),
}));

/** It denies everything, as a host without policies does. */
export const gatekeeper: { check(access: Access): boolean; filter(access: Access): Filter } = {
  check: () => false,
  filter: () => ({ or: [] }),
};
provide(ops.check, (access) => ({ effect: gatekeeper.check(accessOf(access)) ? effects.allow : effects.deny }));
provide(ops.filter, (access) => ({ allow: toJSON(gatekeeper.filter(accessOf(access))) }));
