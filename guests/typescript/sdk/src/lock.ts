import { ops } from "./abi/frames";
import { ask } from "./abi/link";

/** The lock is another owner's. */
export class LockedError extends Error {
  override name = "LockedError";
}

/** The lease has ended, or belongs to another owner. */
export class LockLostError extends Error {
  override name = "LockLostError";
}

/** Lock is a lease on a resource, shared by the replicas of one app. Locks act at once: a handler that fails does not give them back. Times are in milliseconds. */
export interface Lock {
  /** Takes the lock or throws a LockedError. The token is greater than any earlier holder's, so that what the lock guards can turn away a holder whose lease has ended. */
  acquire(lease: number, options?: { wait?: number }): Promise<number>;
  /** Makes the lease end that long from now, or throws a LockLostError. */
  renew(lease: number): Promise<void>;
  /** Ends the lease, or throws a LockLostError. */
  unlock(): Promise<void>;
}

/** The owner tells this holder from others. Only it can renew or unlock. */
export function lock(store: string, resource: string, owner: string): Lock {
  const keep = async (op: typeof ops.renew, lease: number): Promise<void> => {
    const { ok } = await ask(op, { store, resource, owner, lease });
    if (!ok) throw new LockLostError(`the lease on ${resource} has ended, or belongs to another owner`);
  };
  return {
    async acquire(lease, { wait } = {}) {
      const { ok, token } = await ask(ops.lock, { store, resource, owner, lease, wait });
      if (!ok) throw new LockedError(`the lock on ${resource} is held`);
      return token;
    },
    renew: (lease) => keep(ops.renew, lease),
    unlock: () => keep(ops.unlock, 0),
  };
}
