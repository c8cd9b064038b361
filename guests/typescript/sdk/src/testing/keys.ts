// The fake host encrypts with AES-GCM and signs with ECDSA, whatever algorithm is asked for. Round trips
// succeed and tampering fails, but the bytes are not those of a real host.
import { type Bytes, textOf, utf8 } from "../abi/engine";
import { ops } from "../abi/frames";
import { HostError } from "../errors";
import { provide } from "./run";

interface FakeKey extends CryptoKeyPair {
  secret: CryptoKey;
}

const keys = new Map<string, Promise<FakeKey>>();
const ecdsa = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const [nonceSize, tagSize] = [12, 16];
const nothing = new Uint8Array();

async function generate(): Promise<FakeKey> {
  const secret = await crypto.subtle.generateKey({ name: "AES-GCM", length: 256 }, false, ["encrypt", "decrypt"]);
  return { secret, ...(await crypto.subtle.generateKey(ecdsa, true, ["sign", "verify"])) };
}

export function addKey(component: string, name: string): void {
  keys.set(`${component}/${name}`, generate());
}

function keyOf(component: string, name: string): Promise<FakeKey> {
  const key = keys.get(`${component}/${name}`);
  if (!key) throw new HostError("denied", `key ${component}/${name} is not granted: add it with addKey`);
  return key;
}

async function seal({ secret }: FakeKey, data: Bytes, additionalData: Bytes): Promise<Bytes> {
  const iv = crypto.getRandomValues(new Uint8Array(nonceSize));
  return Uint8Array.from([
    ...iv,
    ...new Uint8Array(await crypto.subtle.encrypt({ name: "AES-GCM", iv, additionalData }, secret, data)),
  ]);
}

async function open({ secret }: FakeKey, sealed: Bytes, additionalData: Bytes): Promise<{ data: Bytes }> {
  const how = { name: "AES-GCM", iv: sealed.subarray(0, nonceSize), additionalData };
  try {
    return { data: new Uint8Array(await crypto.subtle.decrypt(how, secret, sealed.subarray(nonceSize))) };
  } catch {
    throw new HostError("failed", "decryption failed: wrong key, or altered data");
  }
}

async function publicPart({ publicKey }: FakeKey, format: string): Promise<string> {
  if (format === "JSON") return JSON.stringify(await crypto.subtle.exportKey("jwk", publicKey));
  const der = new Uint8Array(await crypto.subtle.exportKey("spki", publicKey));
  return `-----BEGIN PUBLIC KEY-----\n${btoa(String.fromCharCode(...der)).replace(/.{1,64}/g, "$&\n")}-----END PUBLIC KEY-----\n`;
}

provide(ops.encrypt, async ({ component, key, data = nothing, omitKeyName, decryptionKey }) => {
  const header = utf8.encode(`${omitKeyName ? "" : decryptionKey || key}\n`);
  return { data: Uint8Array.from([...header, ...(await seal(await keyOf(component, key), data, nothing))]) };
});

provide(ops.decrypt, async ({ component, key, data = nothing }) => {
  const end = data.indexOf("\n".charCodeAt(0));
  return open(await keyOf(component, key || textOf(data.subarray(0, end))), data.subarray(end + 1), nothing);
});

provide(
  ops.subtle,
  async ({ component, key: name, operation, data = nothing, tag = nothing, signature = nothing, ...how }) => {
    const key = await keyOf(component, name);
    const context = utf8.encode(`${how.algorithm} ${how.nonce ?? ""} ${how.associatedData ?? ""}`);
    switch (operation) {
      case "encrypt":
      case "wrapkey": {
        const sealed = await seal(key, data, context);
        return { data: sealed.subarray(0, -tagSize), tag: sealed.subarray(-tagSize), key: name };
      }
      case "decrypt":
      case "unwrapkey":
        return open(key, Uint8Array.from([...data, ...tag]), context);
      case "sign":
        return { data: new Uint8Array(await crypto.subtle.sign(ecdsa, key.privateKey, data)) };
      case "verify":
        return { valid: await crypto.subtle.verify(ecdsa, key.publicKey, signature, data) };
      default:
        return { data: await publicPart(key, how.format) };
    }
  },
);
