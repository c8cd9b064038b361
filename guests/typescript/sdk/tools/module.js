// Writes a module of JavaScript: a wasm file that declares the ABI's functions, and holds the script that implements them.

const format = 1;
const [i32, i64] = [0x7f, 0x7e];
const sections = { custom: 0, type: 1, import: 2, function: 3, export: 7, code: 10 };

/** @typedef {Uint8Array | number[]} Bytes */

/** @param {Bytes[]} parts @returns {Uint8Array} */
const join = (...parts) => Buffer.concat(parts.map((part) => (Array.isArray(part) ? Uint8Array.from(part) : part)));

/** @param {number} n @returns {number[]} */
const leb128 = (n) => (n < 0x80 ? [n] : [(n & 0x7f) | 0x80, ...leb128(n >>> 7)]);

/** @param {Bytes} content */
const sized = (content) => join(leb128(content.length), content);

/** @param {string} text */
const name = (text) => sized(Buffer.from(text));

/** @param {number} id @param {Bytes[]} items */
const section = (id, ...items) => join([id], sized(join(leb128(items.length), ...items)));

/** @param {string} title @param {Bytes[]} content */
const custom = (title, ...content) => join([sections.custom], sized(join(name(title), ...content)));

/** @param {number[]} params @param {number[]} results */
const signature = (params, results) => join([0x60], sized(params), sized(results));

/** @param {Uint8Array} script @param {Uint8Array} sourceMap @returns {Uint8Array} */
export function moduleOf(script, sourceMap) {
  const [plain, call, read, handle] = [0, 1, 2, 3];
  const [aFunction, firstOwnFunction] = [0, 3];
  const unreachable = sized([0, 0x00, 0x0b]);
  return join(
    Buffer.from("\0asm\x01\0\0\0"),
    section(
      sections.type,
      signature([], []),
      signature([i32, i32, i32], [i32]),
      signature([i32, i32], []),
      signature([i32, i32], [i64]),
    ),
    section(
      sections.import,
      // A host that cannot run JavaScript refuses the module, and quotes this.
      join(name("berth:javascript"), name("a newer Berth, which runs JavaScript"), [aFunction, plain]),
      join(name("berth"), name("call"), [aFunction, call]),
      join(name("berth"), name("read"), [aFunction, read]),
    ),
    section(sections.function, [plain], [handle]),
    section(
      sections.export,
      join(name("berth_abi_v1"), [aFunction, firstOwnFunction]),
      join(name("berth_handle"), [aFunction, firstOwnFunction + 1]),
    ),
    section(sections.code, unreachable, unreachable),
    custom("berth.script", [format], script),
    custom("berth.sourcemap", sourceMap),
  );
}
