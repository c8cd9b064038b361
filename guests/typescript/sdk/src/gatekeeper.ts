import type { Input, Output } from "./abi/codec";
import { type access, effects, ops } from "./abi/frames";
import { ask } from "./abi/link";
import { optionalJSON, parseOptional } from "./payload";

export type Attributes = Record<string, unknown>;

interface Subject {
  attr?: Attributes | undefined;
  /** With scope, it chooses among policies. */
  policyVersion?: string | undefined;
  scope?: string | undefined;
}

/** Principal is who wants to act. */
export interface Principal extends Subject {
  id: string;
  roles: string[];
}

/** Resource is what is acted on. */
export interface Resource extends Subject {
  kind: string;
  id?: string | undefined;
}

/** Access is a question for the gatekeeper. */
export interface Access {
  principal: Principal;
  resource: Resource;
  action?: string | undefined;
  metadata?: Attributes | undefined;
}

/** Filter is a condition such as `{ authorId: { eq: "u1" } }` or `{ or: [...] }`. */
export type Filter = Record<string, unknown>;

export function accessFrame({ principal, resource, action, metadata }: Access): Input<typeof access> {
  return {
    principalId: principal.id,
    roles: principal.roles,
    principalAttr: optionalJSON(principal.attr),
    principalVersion: principal.policyVersion,
    principalScope: principal.scope,
    kind: resource.kind,
    resourceId: resource.id,
    resourceAttr: optionalJSON(resource.attr),
    resourceVersion: resource.policyVersion,
    resourceScope: resource.scope,
    action,
    metadata: optionalJSON(metadata),
  };
}

export function accessOf(frame: Output<typeof access>): Access {
  const subject = (attr: typeof frame.metadata, policyVersion: string, scope: string): Subject => ({
    attr: parseOptional<Attributes>(attr) ?? {},
    policyVersion,
    scope,
  });
  return {
    principal: {
      id: frame.principalId,
      roles: frame.roles,
      ...subject(frame.principalAttr, frame.principalVersion, frame.principalScope),
    },
    resource: {
      kind: frame.kind,
      id: frame.resourceId,
      ...subject(frame.resourceAttr, frame.resourceVersion, frame.resourceScope),
    },
    action: frame.action,
    metadata: parseOptional<Attributes>(frame.metadata) ?? {},
  };
}

/** Asks whether the host's policies allow the access. Await it: a promise is truthy. */
export async function check(access: Access): Promise<boolean> {
  return (await ask(ops.check, accessFrame(access))).effect === effects.allow;
}

/** Asks which resources of the kind the policies allow the access to. */
export async function filter(access: Access): Promise<Filter> {
  return parseOptional<Filter>((await ask(ops.filter, accessFrame(access))).allow) ?? { or: [] };
}
