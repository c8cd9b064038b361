// Locks, the deployment, keys and the gatekeeper. The numbers are the ABI's tags.
import { Code, Failure, Op, Outcome, Reader, Writer, call } from "./frame";
import { Effect } from "./policy";

/** Returns one of the vars that the app was deployed with, or null. */
export function getVar(name: string): string | null {
  const reply = call(Op.Var, new Writer().text(1, name));
  return reply.int(1) ? reply.text(2) : null;
}

/** Reads a secret that the app has been granted or, of one that has several values, the named part. */
export function secret(store: string, name: string, part: string = name): Outcome<string> {
  const reply = call(Op.Secret, new Writer().text(1, store).text(2, name));
  return new Outcome<string>(reply.pair(1, part), reply.failure);
}

/**
 * A lease on a resource. Locks act at once: a handler that fails does not give them back.
 * One that another owner holds, or whose lease has ended, fails with Code.Conflict.
 */
export class Lock {
  constructor(public store: string, public resource: string, public owner: string) {}

  /** Gives a token that is greater than any earlier holder's. */
  acquire(leaseMs: i64, waitMs: i64 = 0): Outcome<i64> {
    return this.change(Op.Lock, leaseMs, waitMs);
  }

  renew(leaseMs: i64): Failure | null {
    return this.change(Op.Renew, leaseMs, 0).failure;
  }

  unlock(): Failure | null {
    return this.change(Op.Unlock, 0, 0).failure;
  }

  private change(op: Op, leaseMs: i64, waitMs: i64): Outcome<i64> {
    const reply = call(op, new Writer().text(1, this.store).text(2, this.resource).text(3, this.owner).int(4, leaseMs).int(5, waitMs));
    if (reply.failure || reply.int(1) != 0) return new Outcome<i64>(reply.int(2), reply.failure);
    const why = op == Op.Lock ? "the lock is held" : "the lease has ended, or belongs to another owner";
    return new Outcome<i64>(0, new Failure(why, Code.Conflict));
  }
}

/** A key that the app has been granted. The key itself stays in the host. */
export class Key {
  constructor(public component: string, public name: string) {}

  /** Gives a message in the format dapr.io/enc/v1. */
  encrypt(plaintext: Uint8Array): Outcome<Uint8Array> {
    return this.use(Op.Encrypt, plaintext);
  }

  /** A key with no name takes the one that the message names. */
  decrypt(message: Uint8Array): Outcome<Uint8Array> {
    return this.use(Op.Decrypt, message);
  }

  private use(op: Op, data: Uint8Array): Outcome<Uint8Array> {
    const reply = call(op, new Writer().text(1, this.component).text(2, this.name).bytes(3, data));
    return new Outcome<Uint8Array>(reply.bytes(1), reply.failure);
  }
}

/** A question for the gatekeeper. The attributes and the metadata are JSON objects, or "". */
export class Question {
  principal: string = "";
  roles: string[] = [];
  principalAttr: string = "";
  kind: string = "";
  resource: string = "";
  resourceAttr: string = "";
  action: string = "";
  metadata: string = "";
}

function ask(op: Op, question: Question): Reader {
  const frame = new Writer().text(1, question.principal).texts(2, question.roles).text(3, question.principalAttr).text(4, question.kind);
  return call(op, frame.text(5, question.resource).text(6, question.resourceAttr).text(7, question.action).text(8, question.metadata));
}

/** Returns null only if the host's policies allow it. If they do not, the failure's code is Denied. */
export function askCheck(question: Question): Failure | null {
  const reply = ask(Op.Check, question);
  return reply.failure || reply.int(1) == Effect.Allow ? reply.failure : new Failure("the policies do not allow it", Code.Denied);
}

/** Gives the condition, as JSON, that selects the resources of the kind for which they allow it. */
export function askFilter(question: Question): Outcome<string> {
  const reply = ask(Op.Filter, question);
  return new Outcome<string>(reply.text(1).length ? reply.text(1) : '{"or":[]}', reply.failure);
}
