/** @typedef {{number: number, title: string, owner: string, closed: boolean, overdue: boolean}} Ticket */

let token = "";

/** @param {string} id */
const part = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} method @param {string} path @param {object} [body] */
async function call(method, path, body) {
  const response = await fetch(`api/tickets${path}`, { method, headers: { Authorization: `Bearer ${token}` }, body: JSON.stringify(body) });
  if (!response.ok) throw new Error(`${response.status}: ${await response.text()}`);
  return response.json();
}

/** Does something, and then shows the tickets or what went wrong. @param {() => Promise<void>} action */
async function attempt(action) {
  try {
    await action();
    part("problem").textContent = "";
    await show();
  } catch (error) {
    part("problem").textContent = String(error);
  }
}

/** @param {Ticket} ticket */
function item({ number, title, owner, closed, overdue }) {
  const status = overdue ? "overdue" : "open";
  const row = Object.assign(document.createElement("li"), { textContent: `#${number} ${title}, from ${owner}: ${closed ? "closed" : status}` });
  const onclick = () => attempt(() => call("POST", `/${number}/close`));
  if (!closed) row.append(Object.assign(document.createElement("button"), { textContent: "Close", onclick }));
  return row;
}

let shown = "";

async function show() {
  const asked = token;
  /** @type {{user: string, tenant: string, tickets: Ticket[]}} */
  const page = await call("GET", "");
  if (asked !== token || JSON.stringify(page) === shown) return;
  shown = JSON.stringify(page);
  part("who").textContent = `${page.user} of ${page.tenant}; tickets: ${page.tickets.length}`;
  part("open").hidden = false;
  part("tickets").replaceChildren(...page.tickets.map(item));
}

/** @param {string} id @param {(fields: FormData) => Promise<void>} action */
function onSubmit(id, action) {
  const form = /** @type {HTMLFormElement} */ (part(id));
  form.onsubmit = (event) => {
    event.preventDefault();
    const fields = new FormData(form);
    form.reset();
    attempt(() => action(fields));
  };
}

onSubmit("signin", async (fields) => {
  token = String(fields.get("token")).trim();
});
onSubmit("open", (fields) => call("POST", "", { title: fields.get("title") }));
setInterval(() => token && show().catch(() => {}), 2000); // the next action says what is wrong

export {};
