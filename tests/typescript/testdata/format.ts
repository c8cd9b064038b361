// It uses each of the host's natives.
import { store } from "berth";

export default {
  async fetch(request: Request): Promise<Response> {
    const state = store("statestore");
    await state.set("k", await request.text());
    await new Promise((resolve) => setTimeout(resolve, 5));
    setTimeout(() => {}, 1000);
    console.log(new Error("mapped")); // logged
    const digest = new Uint8Array(await crypto.subtle.digest("SHA-1", new TextEncoder().encode("abc")));
    const query = new URL(request.url).searchParams.get("q");
    return Response.json([request.method, query, await state.getText("k"), digest.toHex(), crypto.randomUUID().length]);
  },
};
