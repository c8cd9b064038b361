import { type Bytes, textOf } from "../abi/engine";
import { Blob, File } from "./blob";
import { concat } from "./bytes";
import { crypto } from "./crypto";
import { Entries } from "./entries";
import { parseQuery } from "./searchparams";

export class FormData extends Entries<string | File> {
  protected convert(value: unknown, fileName?: string): string | File {
    if (!(value instanceof Blob)) return `${value}`;
    if (value instanceof File && fileName === undefined) return value;
    return new File([value], fileName ?? "blob", { type: value.type });
  }
}

const withCRLF = (text: string): string => text.replace(/\r\n?|\n/g, "\r\n");
const quote = (name: string): string => `"${name.replace(/["\r\n]/g, encodeURIComponent)}"`;

export function encodeForm(form: FormData): [content: Bytes, type: string] {
  const boundary = `berth-${crypto.randomUUID()}`;
  const parts = [...form].flatMap(([name, value]) => {
    const head = `--${boundary}\r\nContent-Disposition: form-data; name=${quote(withCRLF(name))}`;
    if (typeof value === "string") return [`${head}\r\n\r\n${withCRLF(value)}\r\n`];
    const type = value.type || "application/octet-stream";
    return [`${head}; filename=${quote(value.name)}\r\nContent-Type: ${type}\r\n\r\n`, Blob.contentOf(value), "\r\n"];
  });
  return [concat([...parts, `--${boundary}--\r\n`]), `multipart/form-data; boundary=${boundary}`];
}

/** Returns the parameters of a header such as Content-Type. */
function parametersOf(header: string): Map<string, string> {
  const found = header.matchAll(/;\s*([^\s=;]+)\s*=\s*(?:"([^"]*)"|([^;\s]*))/g);
  return new Map(Array.from(found, ([, name = "", quoted, plain = ""]) => [name.toLowerCase(), quoted ?? plain]));
}

/** Returns a character for each byte, so that the engine's own search can be used. */
function binaryText(bytes: Bytes): string {
  const piece = 8192;
  let text = "";
  for (let at = 0; at < bytes.length; at += piece)
    text += Reflect.apply(String.fromCharCode, null, bytes.subarray(at, at + piece));
  return text;
}

function addPart(form: FormData, head: string, content: Bytes): void {
  const parameters = parametersOf(/^content-disposition:(.*)/im.exec(head)?.[1] ?? "");
  const [name, fileName] = ["name", "filename"].map((key) =>
    parameters.get(key)?.replace(/%(?:22|0D|0A)/g, decodeURIComponent),
  );
  if (name === undefined) throw new TypeError("a part of the form has no name");
  const type = /^content-type:(.*)/im.exec(head)?.[1]?.trim() ?? "text/plain";
  form.append(name, fileName === undefined ? textOf(content) : new File([content], fileName, { type }));
}

export function decodeForm(content: Bytes, type: string): FormData {
  const form = new FormData();
  if (/^\s*application\/x-www-form-urlencoded\s*(?:;|$)/i.test(type)) {
    for (const [name, value] of parseQuery(textOf(content))) form.append(name, value);
    return form;
  }
  const boundary = /^\s*multipart\/form-data\s*;/i.test(type) && parametersOf(type).get("boundary");
  if (!boundary) throw new TypeError("the body's Content-Type is not that of a form");

  const text = binaryText(content);
  const delimiter = `--${boundary}`;
  for (let at = text.indexOf(delimiter); at < 0 || !text.startsWith("--", at + delimiter.length); ) {
    const headEnd = text.indexOf("\r\n\r\n", at);
    const end = text.indexOf(`\r\n${delimiter}`, headEnd + 2);
    if (at < 0 || headEnd < 0 || end < 0) throw new TypeError("the form is cut short");
    addPart(form, textOf(content.subarray(at + delimiter.length, headEnd)), content.subarray(headEnd + 4, end));
    at = end + 2;
  }
  return form;
}
