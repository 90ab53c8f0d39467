// `crypto.subtle.digest`, which the host computes.
import { ask } from "./host.js";
import { TextEncoder } from "./text.js";

/** @param {unknown} data Text counts as its UTF-8. */
export function bytesOf(data) {
  if (typeof data === "string") return new TextEncoder().encode(data);
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
  if (data instanceof ArrayBuffer) return new Uint8Array(data);
  throw new TypeError("give text or bytes");
}

export const subtle = {
  /** @type {(algorithm: string | { name: string }, data: unknown) => Promise<ArrayBufferLike>} */
  async digest(algorithm, data) {
    const name = typeof algorithm === "string" ? algorithm : algorithm.name;
    return Uint8Array.fromBase64(ask("digest", name, bytesOf(data).toBase64())).buffer;
  },
};
