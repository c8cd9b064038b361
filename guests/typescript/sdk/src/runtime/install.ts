// Gives the bare engine its globals, before any of the app's code runs.
import structuredClone from "@ungap/structured-clone";
import { engine } from "../abi/engine";
import { fetch } from "../client";
import { Blob, File } from "../web/blob";
import { console } from "../web/console";
import { CryptoKey, crypto, random } from "../web/crypto";
import { TextDecoder, TextEncoder } from "../web/encoding";
import { AbortController, AbortSignal, Event, EventTarget } from "../web/events";
import { FormData } from "../web/formdata";
import { Headers } from "../web/headers";
import { Request } from "../web/request";
import { Response } from "../web/response";
import { URLSearchParams } from "../web/searchparams";
import { streamNames, streams } from "../web/streams";
import { URL } from "../web/url";
import { clearTimer, setInterval, setTimeout } from "./loop";

function define(name: string, value: unknown): void {
  Object.defineProperty(globalThis, name, { value, writable: true, configurable: true });
}

const classes = {
  AbortController,
  AbortSignal,
  Blob,
  CryptoKey,
  Event,
  EventTarget,
  File,
  FormData,
  Headers,
  Request,
  Response,
  TextDecoder,
  TextEncoder,
  URL,
  URLSearchParams,
};
for (const [name, type] of Object.entries(classes)) {
  // The bundler renames a class whose name some other file uses for the global.
  Object.defineProperty(type, "name", { value: name });
  Object.defineProperty(type.prototype, Symbol.toStringTag, { value: name, configurable: true });
  define(name, type);
}

// The engine's own clock and Math.random start from the host's image of this script, which instances share.
const performance = {
  now: (): number => engine.now(),
  get timeOrigin(): number {
    return Date.now() - engine.now();
  },
};
Math.random = random;

const others = {
  console,
  crypto,
  fetch,
  performance,
  structuredClone,
  setTimeout,
  setInterval,
  clearTimeout: clearTimer,
  clearInterval: clearTimer,
  self: globalThis,
  navigator: { userAgent: "Berth" },
};
for (const [name, value] of Object.entries(others)) define(name, value);

for (const name of streamNames) {
  Object.defineProperty(globalThis, name, {
    get: () => streams()[name],
    set: (value) => define(name, value),
    configurable: true,
  });
}

Reflect.set(Error, "stackTraceLimit", 16);
Reflect.deleteProperty(globalThis, "__berth");
// Its callbacks would run in whichever call the collector happens to.
Reflect.deleteProperty(globalThis, "FinalizationRegistry");
