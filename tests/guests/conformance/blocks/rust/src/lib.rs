//! The blocks guest in Rust. Its twins in the folders beside it must answer alike.

use berth::{Actor, ActorOptions, ActorType, AfterCommit, Alarm, App, Binding, BindingRequest, Configuration, Entry, Error, JobSpec, Key};
use berth::{Lock, Page, Principal, Query, Question, Request, Resource, Response, Result, Retry, Store};
use std::str::from_utf8;
use std::time::Duration;

const STORE: Store = Store("statestore");
const CART: ActorType = ActorType("Cart");
const SETTINGS: Configuration = Configuration("configstore");
const HOOK: Binding = Binding("hook");
const KEY: Key = Key { component: "keys", name: "k" };
const SIGNER: Key = Key { component: "keys", name: "signer" };
const LATER: AfterCommit = AfterCommit { retry: Some(Retry { interval_ms: 10, max: -1 }) };
const HOUR: Duration = Duration::from_secs(3600);

fn ok(body: impl Into<Vec<u8>>) -> Result<Response> {
    Ok(Response::new(200, body))
}

fn keys_of(entries: &[Entry]) -> String {
    entries.iter().map(|entry| entry.key.clone() + " ").collect::<String>() + "|"
}

fn show(page: Page) -> Result<Response> {
    ok(keys_of(&page.entries) + &page.next.unwrap_or_default())
}

fn query(filter: &str) -> Result<Response> {
    show(STORE.query(Query { prefix: "item-", filter, sort: &["-n"], ..Query::default() })?)
}

fn lock(r: &Request) -> Lock<'_> {
    Lock { store: "lockstore", resource: "door", owner: r.param("owner") }
}

fn question(r: &Request, attr: &str) -> Question {
    Question::new(Principal::new("ann", &["user", r.param("role")]), "read", Resource { attr: attr.into(), ..Resource::new("Item", "") })
}

pub fn app(app: &mut App) {
    let early = berth::var("GREETING").unwrap_or_default();
    let there = |name| berth::var(name).map_or("not", |_| "there");
    app.route("/var", move |_| ok(format!("early={early}, EMPTY is {}, ABSENT is {}", there("EMPTY"), there("ABSENT"))));
    for (pattern, name) in [("/secret", "password"), ("/forbidden-secret", "other")] {
        app.route(pattern, move |_| ok(&*berth::secret("vault", name)?[name]));
    }
    app.route("/lock/{owner}", |r| {
        let token = lock(r).acquire(HOUR, Duration::ZERO)?;
        lock(r).renew(HOUR).and(ok((token > 0).to_string()))
    });
    app.route("/unlock/{owner}", |r| lock(r).unlock().and(ok("")));
    app.route("PUT /state/{key}", |r| STORE.set(r.param("key"), &r.body).and(ok("")));
    app.route("GET /state/{key}", |r| ok(STORE.get(r.param("key"))?.unwrap_or_default()));
    app.route("/list", |r| show(STORE.list("item-", &r.query, 2)?));
    app.route("/query", |r| query(from_utf8(&r.body)?));
    app.route("/whose", |r| ok(&*r.tenant));
    app.route("/as/{tenant}", |r| ok(berth::invoke("guest", &Request::new("POST", "/whose", "").for_tenant(r.param("tenant")))?.body));
    app.route("/later/{status}", |r| {
        LATER.invoke("guest", &Request::new("PUT", &format!("/state/later-{}", r.param("status")), &*r.body))?;
        if r.param("status") == "409" {
            return Err(Error::refusal(409, "refused"));
        }
        ok("")
    });
    app.route("/fetch-later", |r| LATER.fetch(&Request::new("POST", from_utf8(&r.body)?, "fetched")).and(ok("")));
    app.route("/crypt", |r| {
        let message = KEY.encrypt(&r.body)?;
        ok([&message[..14], b" ", &KEY.decrypt(&message)?].concat())
    });
    app.route("/check/{role}", |r| ok(question(r, r#"{"owner":"ann"}"#).check()?.to_string()));
    app.route("/mine/{role}", |r| query(&question(r, "").filter()?));
    app.job("job-*", |_| Ok(()));
    app.route("/schedule/{name}", |r| {
        let retry = Some(Retry { interval_ms: 1000, max: 4 });
        berth::schedule(JobSpec { name: r.param("name"), due_time: "1h", retry, ..JobSpec::default() }).and(ok(""))
    });
    app.route("/forget", |_| berth::delete_jobs("job-").and(ok("")));
    app.route("/shop/who", |r| {
        let user = r.principal().ok_or_else(|| Error::refusal(401, "sign in first"))?;
        ok(format!("{} {:?} {} {}", user.id, user.roles, r.tenant, user.attr))
    });
    full(app);
    actors(app);
}

fn full(app: &mut App) {
    app.route("/jobs", |_| {
        let names: String = berth::list_jobs("job-")?.into_iter().map(|job| job.name + " ").collect();
        let job = berth::get_job("job-2")?.ok_or_else(|| Error::new("no job"))?;
        ok(format!("{names}|{} {}", job.due_time, job.retry.map_or(0, |retry| retry.max)))
    });
    app.route("/many", |_| {
        let (some, all) = (STORE.get_many(&["item-c", "absent", "item-a"])?, STORE.all("item-").collect::<Result<Vec<_>>>()?);
        let tagged = !some[0].etag.is_empty() && STORE.entry("item-c")?.as_ref() == some.first();
        ok(format!("{}{}{tagged}", keys_of(&some), keys_of(&all)))
    });
    app.route("/seal", |r| {
        let sealed = KEY.seal("A256GCM", b"twelve bytes", &r.body, b"context")?;
        let unwrapped = KEY.unwrap_key("A256GCM", &KEY.wrap_key("A256GCM", b"twelve other", &r.body, b"")?, b"")?;
        ok([sealed.key.as_bytes(), &KEY.open("A256GCM", &sealed, b"context")?, &unwrapped].join(&b' '))
    });
    app.route("/sign", |r| {
        let signature = SIGNER.sign("EdDSA", &r.body)?;
        let (good, forged) = (SIGNER.verify("EdDSA", &r.body, &signature)?, SIGNER.verify("EdDSA", b"other", &signature)?);
        ok(format!("{good} {forged} {:.26}", SIGNER.public("PEM")?))
    });
    app.route("/output", |r| {
        let reply = HOOK.invoke(BindingRequest { operation: "post", data: &r.body, metadata: &[("path", "/now")] })?;
        LATER.binding(HOOK, BindingRequest { operation: "post", data: b"bound", metadata: &[("path", "/bound")] })?;
        ok(format!("{} {}", from_utf8(&reply.data)?, reply.metadata["statusCode"]))
    });
    app.binding(Binding("clock"), |event| STORE.set("input", &event.binding).map(|()| Vec::new()));
    app.route("/settings", |_| {
        ok(SETTINGS.get(&["colour", "absent"])?.into_iter().map(|(key, item)| key + "=" + &item.value).collect::<String>())
    });
    app.watch(SETTINGS, &["colour"], |changed| changed.values().try_for_each(|colour| STORE.set("watched", &colour.value)));
}

fn actors(app: &mut App) {
    let last = |cart: &Actor| cart.state.get("last").map(Option::unwrap_or_default);
    app.route("/cart/{method}", |r| ok(CART.invoke("c1", r.param("method"), &r.body)?));
    app.actor_options(CART, ActorOptions { idle_timeout: 2 * HOUR, ..ActorOptions::default() });
    app.actor_method(CART, "add", |cart, item| {
        cart.state.set("last", item)?;
        if item.is_empty() {
            return Err(Error::refusal(409, "nothing to add"));
        }
        Ok([cart.id.as_bytes(), item, cart.caller.as_bytes()].join(&b' '))
    });
    app.actor_method(CART, "last", move |cart, _| last(cart));
    app.actor_method(CART, "remind", |cart, data| {
        let alarm = Alarm { due_time: "1ms", data, ..Alarm::default() };
        cart.set_reminder("soon", alarm)?;
        cart.set_timer("tick", alarm)?;
        cart.delete_reminder("none")?;
        cart.delete_timer("none").map(|()| Vec::new())
    });
    let note = |key| move |cart: &Actor, name: &str, data: &[u8]| STORE.set(key, [name.as_bytes(), data, &last(cart)?].join(&b' '));
    app.actor_reminder(CART, note("reminder"));
    app.actor_timer(CART, note("timer"));
}

berth::export!(app);
