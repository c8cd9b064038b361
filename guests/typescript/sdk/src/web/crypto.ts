// Randomness, digests and HMAC, all by the host. Other algorithms are those of the host's keys.
import { type Bytes, engine } from "../abi/engine";
import { bytesOf } from "./bytes";

const maxRandomBytes = 65536;

function getRandomValues<T extends ArrayBufferView>(array: T): T {
  if (!/^(?:Big)?(?:Int|Uint)/.test(String(Reflect.get(array, Symbol.toStringTag)))) {
    throw new DOMException("getRandomValues takes an array of integers", "TypeMismatchError");
  }
  if (array.byteLength > maxRandomBytes)
    throw new DOMException(`the limit is ${maxRandomBytes} bytes`, "QuotaExceededError");
  engine.random(bytesOf(array));
  return array;
}

const pool = new Uint32Array(128);
let unused = 0;

/** Math.random. It is filled on first use, and so for each instance. */
export function random(): number {
  if (unused === 0) unused = getRandomValues(pool).length;
  unused -= 2;
  return (((pool[unused] as number) >>> 11) * 2 ** 32 + (pool[unused + 1] as number)) / 2 ** 53;
}

function randomUUID(): string {
  const bytes = getRandomValues(new Uint8Array(16));
  bytes[6] = ((bytes[6] as number) & 0x0f) | 0x40;
  bytes[8] = ((bytes[8] as number) & 0x3f) | 0x80;
  const hex = bytes.toHex();
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}-${hex.slice(20)}`;
}

type Named = string | { name: string };
type HMACParams = { name: string; hash: Named; length?: number };

const blockBits: Record<string, number> = { "SHA-1": 512, "SHA-256": 512, "SHA-384": 1024, "SHA-512": 1024 };
const nameOf = (algorithm: Named): string =>
  `${typeof algorithm === "object" ? algorithm.name : algorithm}`.toUpperCase();

function unsupported(what: string): DOMException {
  return new DOMException(
    `crypto.subtle has only SHA digests and HMAC, not ${what}; see key() in the module berth`,
    "NotSupportedError",
  );
}

function hashOf(algorithm: Named): string {
  if (!Object.hasOwn(blockBits, nameOf(algorithm))) throw unsupported(nameOf(algorithm));
  return nameOf(algorithm);
}

function hmacHashOf(algorithm: HMACParams): string {
  if (nameOf(algorithm) !== "HMAC") throw unsupported(nameOf(algorithm));
  return hashOf(algorithm.hash);
}

const secrets = new WeakMap<CryptoKey, Bytes>();

export class CryptoKey {
  readonly type = "secret";
  readonly algorithm: { name: "HMAC"; hash: { name: string }; length: number };
  readonly extractable: boolean;
  readonly usages: string[];

  constructor(secret: Bytes, hash: string, extractable: boolean, usages: string[]) {
    if (!secret.length) throw new DOMException("a key cannot be empty", "DataError");
    if (!usages.length || usages.some((usage) => usage !== "sign" && usage !== "verify")) {
      throw new DOMException("an HMAC key is for sign and verify", "SyntaxError");
    }
    this.algorithm = { name: "HMAC", hash: { name: hash }, length: 8 * secret.length };
    this.extractable = Boolean(extractable);
    this.usages = [...usages];
    secrets.set(this, secret);
  }
}

function hmac(usage: string, algorithm: Named, key: CryptoKey, data: unknown): Bytes {
  if (nameOf(algorithm) !== "HMAC") throw unsupported(nameOf(algorithm));
  const secret = secrets.get(key);
  if (!secret) throw new TypeError("expected a CryptoKey");
  if (!key.usages.includes(usage)) throw new DOMException(`the key is not for ${usage}`, "InvalidAccessError");
  return engine.digest(key.algorithm.hash.name, bytesOf(data), secret);
}

const base64url = { alphabet: "base64url", omitPadding: true } as const;

const subtle = {
  async digest(algorithm: Named, data: unknown): Promise<ArrayBuffer> {
    return engine.digest(hashOf(algorithm), bytesOf(data)).buffer;
  },

  async importKey(
    format: string,
    data: unknown,
    algorithm: HMACParams,
    extractable: boolean,
    usages: string[],
  ): Promise<CryptoKey> {
    const hash = hmacHashOf(algorithm);
    if (format === "raw") return new CryptoKey(bytesOf(data).slice(), hash, extractable, usages);
    if (format !== "jwk") throw unsupported(`the format ${format}`);
    const { kty, k = "" } = data as JsonWebKey;
    if (kty !== "oct") throw new DOMException('the kty of an HMAC key is "oct"', "DataError");
    return new CryptoKey(Uint8Array.fromBase64(k, base64url), hash, extractable, usages);
  },

  async generateKey(algorithm: HMACParams, extractable: boolean, usages: string[]): Promise<CryptoKey> {
    const hash = hmacHashOf(algorithm);
    const secret = getRandomValues(new Uint8Array(Math.ceil((algorithm.length ?? blockBits[hash] ?? 0) / 8)));
    return new CryptoKey(secret, hash, extractable, usages);
  },

  async exportKey(format: string, key: CryptoKey): Promise<ArrayBuffer | JsonWebKey> {
    const secret = secrets.get(key);
    if (!secret || !key.extractable) throw new DOMException("the key is not extractable", "InvalidAccessError");
    if (format === "raw") return secret.slice().buffer;
    if (format !== "jwk") throw unsupported(`the format ${format}`);
    const alg = key.algorithm.hash.name.replace("SHA-", "HS");
    return { kty: "oct", k: secret.toBase64(base64url), alg, ext: true, key_ops: [...key.usages] };
  },

  async sign(algorithm: Named, key: CryptoKey, data: unknown): Promise<ArrayBuffer> {
    return hmac("sign", algorithm, key, data).buffer;
  },

  async verify(algorithm: Named, key: CryptoKey, signature: unknown, data: unknown): Promise<boolean> {
    const [wanted, given] = [hmac("verify", algorithm, key, data), bytesOf(signature)];
    // It looks at every byte, so that its time does not tell how many were right.
    return wanted.reduce((differs, byte, i) => differs | (byte ^ (given[i] ?? 0)), wanted.length ^ given.length) === 0;
  },
};

for (const name of ["encrypt", "decrypt", "deriveBits", "deriveKey", "wrapKey", "unwrapKey"]) {
  Reflect.set(subtle, name, () => Promise.reject(unsupported(name)));
}

export const crypto = { getRandomValues, randomUUID, subtle };
