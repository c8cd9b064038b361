// The web platform must give here what it gives in Node.js.
import { observer, outcome } from "./observe";

const bytes = (...values: number[]) => new Uint8Array(values);
const hex = (buffer: ArrayBuffer): string => Array.from(new Uint8Array(buffer), (byte) => byte.toString(16).padStart(2, "0")).join("");
const each = <T>(inputs: T[], probe: (input: T) => unknown) => () => Promise.all(inputs.map((input) => outcome(() => probe(input))));
const partsOf = (u: URL) => [u.href, u.origin, u.protocol, u.username, u.password, u.host, u.port, u.pathname, u.search, u.hash];
const shown = async (message: Request | Response) => [[...message.headers], await message.text(), message.bodyUsed];
const streamOf = (...chunks: string[]) =>
  new ReadableStream<Uint8Array>({
    pull: (controller) => (chunks.length ? controller.enqueue(new TextEncoder().encode(chunks.shift())) : controller.close()),
  });
const hmacKey = (hash: string, usages: KeyUsage[] = ["sign", "verify"]) => crypto.subtle.importKey("raw", bytes(1, 2, 3), { name: "HMAC", hash }, true, usages);
const hashes = ["SHA-1", "sha-256", "SHA-384", "SHA-512", "MD5"];

export default observer({
  url: each(
    ["HTTP://a:b@Exämple.com:80/x/../a b?q=é#h", "http://[::1]:8/", "https://0x7f.1", "mailto:x@y", "file:///a", "blob:https://a.b/c", "nope", "http://a b", "http://a?#", "http://a\\b\n/c"],
    (text) => partsOf(new URL(text)),
  ),
  urlBase: each(["../c", "//other/", "?q", "", "#f"], (text) => new URL(text, "https://h/a/b?x").href),
  urlParse: () => [URL.canParse("x"), URL.canParse("x", "http://h"), URL.canParse("http://h", "x"), JSON.stringify(new URL("http://h"))],
  urlSetters() {
    const url = Object.assign(new URL("http://h/?a=1"), { protocol: "https", host: "x:444", pathname: "/a b", hash: "z", username: "u@" });
    url.searchParams.append("b", "c d&");
    const appended = partsOf(url);
    url.search = "z=9";
    const replaced = [...url.searchParams];
    url.searchParams.delete("z");
    return [appended, replaced, url.href];
  },
  params: each(["?a=1&a=2&b&=c&&d=%zz%C3%A9+%ff=", { x: "~!*'() é\ud800" }, [["b", "1"], ["a", "2"], ["b", "0"]], [["a"]]], (init) => {
    const params = new URLSearchParams(init as string);
    const before = [`${params}`, params.size, params.get("a"), params.getAll("b"), params.has("a", "2"), [...params.keys()]];
    params.sort();
    params.set("b", "new");
    return [before, `${params}`];
  }),
  headers() {
    const headers = new Headers([["B", " 1 "], ["a", "2"], ["b", "3"], ["Set-Cookie", "x"], ["set-cookie", "y"]]);
    const copy = new Headers(headers);
    copy.set("A", "9");
    copy.delete("b");
    return [[...headers], [...copy.values()], headers.get("b"), headers.get("c"), headers.has("A"), headers.getSetCookie()];
  },
  badHeaders: each([{ "a b": "x" }, { a: "x\r\ny: z" }, { "": "x" }, "text"], (init) => new Headers(init as HeadersInit)),
  bodies: each<BodyInit | null>(
    [null, "", "hé\ud800", "\ufeffbom", bytes(104, 105).subarray(1), bytes(255).buffer, new URLSearchParams("a=b c"), new Blob(["a", bytes(98)], { type: "A/B" })],
    (body) => shown(new Response(body)),
  ),
  json: async () => [await shown(Response.json({ a: 1 }, { status: 201 })), await shown(Response.json(1, { headers: { "content-type": "x/y" } }))],
  badResponses: each([() => new Response("x", { status: 204 }), () => new Response("", { status: 99 }), () => Response.json(undefined), () => new Response("{").json()], (make) => make()),
  redirect: () => [Response.redirect("http://h/a b", 301).headers.get("location"), Response.error().status, new Response(null, { status: 404 }).ok],
  async readTwice() {
    const response = new Response("once");
    const copy = response.clone();
    return [await response.text(), await outcome(() => response.text()), await outcome(() => response.clone()), await shown(copy)];
  },
  async passBody() {
    const first = new Response("moved", { status: 202, headers: { a: "b" } });
    const second = new Response(first.body, first);
    return [first.body instanceof ReadableStream, second.status, await shown(second), first.bodyUsed];
  },
  async request() {
    const first = new Request("http://h/a/../b", { method: "post", body: "x", headers: { a: "b" } });
    const [copy, second] = [first.clone(), new Request(first, { method: "PUT" })];
    return [copy.method, copy.url, await shown(copy), second.method, await shown(second), first.bodyUsed, `${first}`, first.constructor.name];
  },
  badRequests: each<[string, RequestInit?]>([["/relative"], ["http://h", { body: "x" }], ["http://h", { method: "a b" }]], (args) => new Request(...args)),
  async streams() {
    const response = new Response(streamOf("a", "b").pipeThrough(new TransformStream()));
    const copy = response.clone();
    const first = await new Response("held").body?.getReader().read();
    return [await response.text(), await copy.text(), [...(first?.value ?? [])]];
  },
  async form() {
    const form = new FormData();
    form.append('na"me', "é\nline");
    form.append("empty", "");
    form.append("file", new Blob([bytes(0, 255, 13, 10)], { type: "x/y" }), "a.bin");
    const read = await new Response(form).formData();
    const file = read.get("file") as File;
    return [[...read.keys()], read.get('na"me'), read.get("empty"), file.name, file.type, hex(await file.arrayBuffer())];
  },
  badForms: each(["text/plain", "multipart/form-data; boundary=b"], (type) => new Response("--b\r\nx", { headers: { "content-type": type } }).formData()),
  encode() {
    const into = new Uint8Array(5);
    return [[...new TextEncoder().encode("aé€😀\udc00\0")], { ...new TextEncoder().encodeInto("a€😀", into) }, [...into]];
  },
  decode: each([[], [0xef, 0xbb, 0xbf, 97], [0xed, 0xa0, 0x80], [0xf0, 0x9f, 0x98], [0xc0, 0x80, 97], [0xf0, 0x9f, 0x98, 0x80, 0]], async (values) => {
    const streaming = new TextDecoder();
    const piecewise = values.map((byte) => streaming.decode(bytes(byte), { stream: true })).join("") + streaming.decode();
    const strictly = await outcome(() => new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes(...values)));
    return [new TextDecoder().decode(bytes(...values)), piecewise, strictly];
  }),
  base64: each([() => btoa("hé"), () => atob(" aOk= "), () => btoa("€"), () => atob("a")], (convert) => convert()),
  clone() {
    const value = { when: new Date(0), map: new Map([[1, new Set("a")]]), data: bytes(1), self: {} };
    value.self = value;
    const copy = structuredClone(value);
    return [copy !== value, copy.self === copy, copy.when, [...(copy.map.get(1) ?? [])], [...copy.data]];
  },
  digest: each(hashes, async (hash) => [hex(await crypto.subtle.digest(hash, bytes())), hex(await crypto.subtle.digest({ name: hash }, bytes(1).buffer))]),
  hmac: each(hashes, async (hash) => {
    const key = await hmacKey(hash);
    const signature = await crypto.subtle.sign("HMAC", key, bytes(7));
    const verify = (given: ArrayBuffer, data: number) => crypto.subtle.verify("HMAC", key, given, bytes(data));
    const { k, alg } = await crypto.subtle.exportKey("jwk", key);
    return [hex(signature), await verify(signature, 7), await verify(signature, 8), await verify(signature.slice(0, 4), 7), k, alg];
  }),
  keyUsage: async () => crypto.subtle.sign("HMAC", await hmacKey("SHA-256", ["verify"]), bytes()),
  random: each<ArrayBufferView>([new Uint32Array(8), new Float32Array(1), new Uint8Array(65537)], (array) => crypto.getRandomValues(array as Uint8Array<ArrayBuffer>).some(Boolean)),
  uuid: () => /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/.test(crypto.randomUUID()),
  async timers() {
    const order: unknown[] = [];
    await new Promise<void>((resolve) => {
      clearTimeout(setTimeout(() => order.push("cleared")));
      setTimeout((word: string) => order.push(word), 0, "first");
      const interval = setInterval(() => order.push("tick") === 5 && resolve(clearInterval(interval)), 1);
      queueMicrotask(() => order.push("microtask"));
    });
    return order;
  },
  async abort() {
    const controller = new AbortController();
    const either = AbortSignal.any([controller.signal]);
    const heard = new Promise((resolve) => either.addEventListener("abort", ({ type }) => resolve(type)));
    controller.abort();
    return [await heard, either.reason.name, await outcome(() => fetch("http://h", { signal: either }))];
  },
  depth() {
    const down = (n: number): number => (n ? down(n - 1) + 1 : 0);
    return down(1000);
  },
});
