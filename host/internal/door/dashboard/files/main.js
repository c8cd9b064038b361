// Shows the page that the address names, and draws it again each second.
import { sample } from "./activity.js";
import { actors } from "./actors.js";
import { APIError, signIn } from "./api.js";
import { apps } from "./apps.js";
import { breakers } from "./breakers.js";
import { el, patch } from "./dom.js";
import { hosts } from "./hosts.js";
import { jobs } from "./jobs.js";
import { card, field, form, heading } from "./parts.js";
import { policies } from "./policies.js";
import { state } from "./state.js";
import { subscriptions } from "./subscriptions.js";
import { traces } from "./traces.js";

/** @type {Map<string, (query: URLSearchParams) => Promise<Element[]>>} */
const pages = new Map(Object.entries({ apps, state, subscriptions, jobs, actors, breakers, traces, policies, hosts }));

/** @param {string} selector */
const find = (selector) => /** @type {Element} */ (document.querySelector(selector));

let shown = "";
let drawings = 0;

/** @param {unknown} error */
function trouble(error) {
  if (error instanceof APIError && error.status === 401) {
    const ask = form({ label: "Sign in", inline: true }, async (data) => signIn(String(data.get("token")).trim()),
      field("Token", { name: "token", type: "password", autocomplete: "off" }));
    return [heading("The admin token is needed"), card("Run berth dashboard, or paste the token from admin.json in the data directory", ask)];
  }
  const message = error instanceof APIError ? error.message : `The host cannot be reached: ${error}`;
  return [el("p", { class: "problem" }, message)];
}

async function draw() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) {
    signIn(token);
    history.replaceState(null, "", "#/apps");
  }
  const { hash } = location;
  const [name, query] = hash.slice(2).split("?");
  const page = pages.get(name) ?? apps;
  const drawing = ++drawings;
  const content = await page(new URLSearchParams(query)).catch(trouble);
  if (drawing !== drawings) return; // a later one has begun

  patch(find("nav"), [...pages].map(([name, other]) =>
    el("a", { href: `#/${name}`, "aria-current": other === page && "page" }, name[0].toUpperCase() + name.slice(1))));
  if (hash !== shown) find("main").replaceChildren(); // or one page's fields would be taken for another's
  shown = hash;
  patch(find("main"), content);
}

find("footer").textContent = location.host;
addEventListener("hashchange", draw);
addEventListener("changed", draw);
await draw(); // which takes the token
for (;;) {
  await sample().catch(() => {}); // the page says what is wrong
  if (!document.hidden) await draw();
  await new Promise((resume) => setTimeout(resume, 1000));
}
