// Where the host's calls come in.
import { Writer } from "../abi/codec";
import { type Bytes, engine } from "../abi/engine";
import { calls, failure } from "../abi/frames";
import { codeNumber, failureOf, link, serverOf } from "../abi/link";
import { DropError, statusOf } from "../errors";
import { mount } from "../server";
import { Body } from "../web/body";
import { serveInvoke } from "./invoke";
import { beginCall, endCall, Fatal, wait } from "./loop";

const { "berth.call": callHost, "berth.read": readInto } = engine.imports;

function read(length: number): Bytes {
  const frame = new Uint8Array(length);
  if (length) readInto(engine.address(frame), length);
  return frame;
}

link.bodyOf = (message) => Body.take(message as unknown as Body);
link.send = (op, { bytes, length }) => {
  const result = callHost(op, engine.address(bytes), length);
  return { frame: read(Math.abs(result)), failed: result < 0 };
};

const reply = new Writer();
/** The buffer whose address is in the high half of a result. */
let located: Bytes | undefined;
let highHalf = 0n;

/** Writes the reply to a call, and reports whether that is an Error. */
function answer(call: number, request: Bytes): boolean {
  try {
    if (call === calls.invoke.code) {
      serveInvoke(request, reply);
      return false;
    }
    const server = serverOf(call);
    if (server) wait(server(request))(reply);
    else failure.encode(reply, { code: codeNumber("unsupported"), message: `this guest does not handle call ${call}` });
    return !server;
  } catch (thrown) {
    if (thrown instanceof Fatal) throw thrown.cause;
    // The caller gets only the message.
    if (!(thrown instanceof DropError || statusOf(thrown))) console.error("a handler threw", thrown);
    failure.encode(reply.reset(), failureOf(thrown));
    return true;
  }
}

engine.exports.berth_handle = (call, length) => {
  const request = read(length);
  reply.reset();
  beginCall();
  const failed = answer(call, request);
  endCall();
  if (located !== reply.bytes) {
    located = reply.bytes;
    highHalf = BigInt(engine.address(located)) << 32n;
  }
  return highHalf + BigInt(failed ? 2 ** 32 - reply.length : reply.length);
};

/** Takes the app's module, once its top level has run. */
export const serve = mount;
