import { store, topic } from "berth";

const state = store("statestore");
const greeted = topic("pubsub", "APP_NAME.greeted");

greeted.subscribe((event) => console.log(`greeted ${event.data.text()}`));

// The default export could as well be a Hono app.
/** @type {import("berth").App} */
export default {
  // The write and the event take effect together, or not at all.
  async fetch(request) {
    const [, action, name] = new URL(request.url).pathname.split("/").map(decodeURIComponent);
    if (action !== "hello" || !name) return new Response("Try /hello/world.", { status: 404 });

    const visits = Number((await state.getJSON(name)) ?? 0) + 1;
    await state.setJSON(name, visits);
    await greeted.publish(name);
    return new Response(`Hello, ${name}! This is visit ${visits}.`);
  },
};
