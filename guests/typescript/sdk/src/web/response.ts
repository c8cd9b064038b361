import { bodilessStatuses } from "../client";
import { toJSON } from "../payload";
import { Body, contentOf } from "./body";
import { Headers, types } from "./headers";
import { streamOf } from "./streams";
import { URL } from "./url";

interface Init {
  status?: number | undefined;
  statusText?: string | undefined;
  headers?: unknown;
}

/** The type that a string gets. Response.json changes it for one call of the constructor. */
let typeOfText = types.text;

export class Response extends Body {
  declare readonly status: number;
  declare readonly statusText: string;

  static {
    Object.assign(Response.prototype, { status: 200, statusText: "" });
  }

  constructor(body?: unknown, init?: Init | null) {
    const type = typeOfText;
    typeOfText = types.text;
    const given = init?.headers;
    const headers = given === undefined ? given : new Headers(given);
    if (typeof body === "string") {
      super(body, headers, type);
    } else {
      const content = contentOf(body);
      super(content[0], headers, content[1]);
    }
    if (!init) return;
    const { status, statusText } = init;
    if (statusText) this.statusText = statusText;
    if (status === undefined || status === 200) return;
    this.status = Math.trunc(status);
    if (!(this.status >= 200 && this.status < 600)) throw new RangeError(`status ${status} is not from 200 to 599`);
    if (body !== undefined && body !== null && bodilessStatuses.includes(this.status)) {
      throw new TypeError(`a response with status ${status} cannot have a body`);
    }
  }

  static json(value: unknown, init?: Init): Response {
    const text = toJSON(value);
    typeOfText = types.json;
    return new Response(text, init);
  }

  static redirect(url: unknown, status = 302): Response {
    if (![301, 302, 303, 307, 308].includes(status)) throw new RangeError(`status ${status} is not that of a redirect`);
    return new Response(null, { status, headers: { location: new URL(url).href } });
  }

  static error(): Response {
    return Object.defineProperties(new Response(), { status: { value: 0 }, type: { value: "error" } });
  }

  get ok(): boolean {
    return this.status >= 200 && this.status < 300;
  }

  get type(): string {
    return "default";
  }

  get url(): string {
    return "";
  }

  get redirected(): boolean {
    return false;
  }

  clone(): Response {
    const content = Body.share(this);
    const copy = new Response(typeof content === "string" ? streamOf(content) : content, this);
    return this.url ? Object.defineProperty(copy, "url", { value: this.url }) : copy;
  }
}
