import type { Input } from "./abi/codec";
import { type Bytes, type Data, textOf } from "./abi/engine";
import { ops } from "./abi/frames";
import { ask } from "./abi/link";

export interface EncryptOptions {
  /** By default the key's type decides. */
  wrapAlgorithm?: string | undefined;
  cipher?: "AES-GCM" | "CHACHA20-POLY1305" | undefined;
  /** The name to put in the message in place of the key's. */
  decryptionKey?: string | undefined;
  omitKeyName?: boolean | undefined;
}

export interface SealOptions {
  /** It must never be used twice with one key. */
  nonce?: Uint8Array | undefined;
  associatedData?: Data | undefined;
}

/** Sealed is the output of one algorithm, and what is needed to reverse it. */
export interface Sealed {
  ciphertext: Uint8Array;
  nonce?: Uint8Array | undefined;
  tag?: Uint8Array | undefined;
  /** The name of the key that was used, with its version. */
  key?: string | undefined;
}

const dataOf = ({ data }: { data: Bytes | undefined }): Bytes => data?.slice() ?? new Uint8Array();

/** Key names a key that the app has been granted. The key itself stays in the host. */
export class Key {
  readonly #named: { component: string; key: string };

  constructor(component: string, name: string) {
    this.#named = { component, key: name };
  }

  /** Returns a message in the format dapr.io/enc/v1. It needs no nonce, and can still be decrypted after the key has a new version. */
  async encrypt(plaintext: Data, options?: EncryptOptions): Promise<Bytes> {
    return dataOf(await ask(ops.encrypt, { ...options, ...this.#named, data: plaintext }));
  }

  /** A key with no name takes the one that the message names. */
  async decrypt(message: Data): Promise<Bytes> {
    return dataOf(await ask(ops.decrypt, { ...this.#named, data: message }));
  }

  /** Encrypts with one algorithm, such as A256GCM or RSA-OAEP-256. */
  seal(algorithm: string, plaintext: Data, options?: SealOptions): Promise<Sealed> {
    return this.#seal("encrypt", algorithm, plaintext, options);
  }

  /** Is the reverse of seal. After a rotation, name the key `sealed.key`. */
  open(algorithm: string, sealed: Sealed, associatedData?: Data): Promise<Bytes> {
    return this.#open("decrypt", algorithm, sealed, associatedData);
  }

  /** Is seal for the bytes of another key, with an algorithm such as A256KW. */
  wrap(algorithm: string, key: Uint8Array, options?: SealOptions): Promise<Sealed> {
    return this.#seal("wrapkey", algorithm, key, options);
  }

  unwrap(algorithm: string, wrapped: Sealed, associatedData?: Data): Promise<Bytes> {
    return this.#open("unwrapkey", algorithm, wrapped, associatedData);
  }

  /** Signs a digest made with the algorithm's hash or, for EdDSA, the message itself. */
  async sign(algorithm: string, digest: Data): Promise<Bytes> {
    return dataOf(await this.#subtle({ operation: "sign", algorithm, data: digest }));
  }

  /** A bad signature is not an error. */
  async verify(algorithm: string, digest: Data, signature: Uint8Array): Promise<boolean> {
    return (await this.#subtle({ operation: "verify", algorithm, data: digest, signature })).valid;
  }

  /** Returns the public part of an asymmetric key. */
  async public(format: "PEM" | "JSON"): Promise<string> {
    return textOf((await this.#subtle({ operation: "getkey", format })).data);
  }

  async #seal(operation: string, algorithm: string, data: Data, options: SealOptions = {}): Promise<Sealed> {
    const result = await this.#subtle({ ...options, operation, algorithm, data });
    return { ciphertext: dataOf(result), nonce: options.nonce, tag: result.tag?.slice(), key: result.key };
  }

  async #open(operation: string, algorithm: string, sealed: Sealed, associatedData: Data | undefined): Promise<Bytes> {
    const { ciphertext, nonce, tag } = sealed;
    return dataOf(await this.#subtle({ operation, algorithm, data: ciphertext, nonce, tag, associatedData }));
  }

  #subtle(request: Input<typeof ops.subtle.request>) {
    return ask(ops.subtle, { ...request, ...this.#named });
  }
}

/** The name is "name", for the latest version, or "name/version". */
export const key = (component: string, name = ""): Key => new Key(component, name);
