//! Tests of the Rust SDK's fake host.

#[path = "../../guests/conformance/blocks/rust/src/lib.rs"]
mod guest;

use berth::testing::Host;
use berth::*;
use std::cell::RefCell;
use std::rc::Rc;

const STORE: Store = Store("statestore");
const CART: ActorType = ActorType("Cart");

/// Returns the status and the body.
fn ask(host: &mut Host, path: &str, body: &str) -> String {
    let reply = host.invoke("POST", path, body);
    format!("{} {}", reply.status, String::from_utf8_lossy(&reply.body))
}

#[test]
fn a_deployment_has_what_it_was_given() {
    let mut host = Host::with_vars(guest::app, &[("GREETING", "hi")]);
    host.set_var("EMPTY", "");
    host.set_secret("vault", "password", "hunter2");
    assert_eq!(ask(&mut host, "/var", ""), "200 early=hi, EMPTY is there, ABSENT is not");
    assert_eq!(ask(&mut host, "/secret", ""), "200 hunter2");
    assert_eq!(ask(&mut host, "/forbidden-secret", ""), "500 secret vault/other is not granted: add it with set_secret");
    let user = Principal { attr: r#"{"a":[1]}"#.into(), ..Principal::new("zoë\"\n", &["x", "y"]) };
    let reply = host.send_as(&user, &Request::new("GET", "/shop/who", "").for_tenant("acme"));
    assert_eq!(reply.body, "zoë\"\n [\"x\", \"y\"] acme {\"a\":[1]}".as_bytes());
    assert_eq!(ask(&mut host, "/shop/who", ""), "401 sign in first\n");
}

#[test]
fn locks_have_one_owner() {
    let mut host = Host::new(guest::app);
    host.hold_lock(Lock { store: "lockstore", resource: "door", owner: "ann" });
    assert_eq!(ask(&mut host, "/lock/bo", ""), "500 the lock is held");
    assert!(ask(&mut host, "/unlock/bo", "").contains("another owner"));
    assert_eq!(ask(&mut host, "/unlock/ann", ""), "200 ");
    assert_eq!(ask(&mut host, "/lock/bo", ""), "200 true");
}

#[test]
fn listings_page_and_follow_the_gatekeeper() {
    let mut host = Host::new(guest::app);
    for (key, n, owner) in [("item-a", 1, "ann"), ("item-b", 3, "bo"), ("item-c", 2, "ann")] {
        host.set_state(STORE, key, format!(r#"{{"n":{n},"owner":"{owner}"}}"#));
    }
    host.set_tenant_state("acme", STORE, "item-z", "");
    assert_eq!(ask(&mut host, "/list", ""), "200 item-a item-b |item-b");
    assert_eq!(ask(&mut host, "/list?item-b", ""), "200 item-c |");
    assert_eq!(host.send(&Request::new("GET", "/list", "").for_tenant("acme")).body, b"item-z |");
    assert_eq!(ask(&mut host, "/many", ""), "200 item-c item-a |item-a item-b item-c |true");

    assert_eq!(ask(&mut host, "/mine/reader", "") + &ask(&mut host, "/check/reader", ""), "200 |200 false");
    host.on_check(|question| question.principal.roles[1] == "reader");
    host.on_filter(|question| format!(r#"{{"owner":{{"eq":"{}"}}}}"#, question.principal.id));
    assert_eq!(ask(&mut host, "/mine/reader", "") + &ask(&mut host, "/check/reader", ""), "200 item-c item-a |200 true");
}

#[test]
fn a_plain_function_sees_its_own_writes_across_pages() -> Result<()> {
    (0..250).try_for_each(|n| STORE.set(&format!("k{n:03}"), format!(r#"{{"n":{n}}}"#)))?;
    STORE.delete("k100")?;
    assert_eq!(STORE.all("k").collect::<Result<Vec<_>>>()?.len(), 249);
    let query = Query { sort: &["-n"], limit: 2, ..Query::default() };
    let next = STORE.query(query)?.next.unwrap_or_default();
    assert_eq!(STORE.query(Query { after: &next, ..query })?.entries[0].key, "k247");
    Ok(())
}

#[test]
fn only_a_commit_sends_requests() {
    let mut host = Host::new(guest::app);
    host.set_peer("guest", |request| Response::new(200, &*request.tenant));
    assert_eq!(ask(&mut host, "/as/acme", ""), "200 acme");
    assert_eq!(host.send(&Request::new("GET", "/as/acme", "").for_tenant("globex")).status, 500);
    assert_eq!(ask(&mut host, "/later/409", ""), "409 refused\n");
    host.send(&Request::new("POST", "/later/200", "").for_tenant("acme"));
    ask(&mut host, "/fetch-later", "https://example.com/x");
    let sent: Vec<_> = host.sent_after_commit().iter().map(|sent| (&*sent.app, &*sent.request.path, &*sent.request.tenant)).collect();
    assert_eq!(sent, [("guest", "/state/later-200", "acme"), ("", "https://example.com/x", "")]);
    assert!(host.sent_after_commit()[0].request.headers.get("idempotency-key").is_some());
}

#[test]
fn a_fetch_reaches_its_hosts_peer() {
    let mut host = Host::new(|app| {
        app.route("/", |r| fetch(&Request::new("", &r.query_param("to url").unwrap_or_default(), "")));
    });
    host.set_peer("example.com", |r| Response::new(201, format!("{} {} {}", r.method, r.path, r.query)));
    assert_eq!(ask(&mut host, "/?bad=%z&to+url=https://example.com/a%3Fb=1", ""), "201 GET /a b=1");
    assert!(ask(&mut host, "/?to+url=https://other.example", "").contains("not granted"));
}

#[test]
fn jobs_are_kept_by_name_and_run_for_their_tenant() -> Result<()> {
    let mut host = Host::new(guest::app);
    assert_eq!(ask(&mut host, "/schedule/job-2", "") + &ask(&mut host, "/schedule/job-2", ""), "200 500 job job-2 already exists");
    assert_eq!(ask(&mut host, "/jobs", ""), "200 job-2 |1h 4");
    ask(&mut host, "/forget", "");
    assert!(host.job("job-2").is_none());

    let mut host = Host::new(|app| {
        app.job("a*", |job| STORE.set(&job.job_type, &job.data)).job("*", |_| Err(Error::new("too general")));
    });
    host.trigger_job("ab", r#"{"type":"bill","schema":"acme","data":[7]}"#)?;
    assert_eq!((host.tenant_state("acme", STORE, "bill"), host.state(STORE, "bill")), (Some(&b"[7]"[..]), None));
    Ok(())
}

#[test]
fn actors_take_turns_of_their_own() -> Result<()> {
    let mut host = Host::new(guest::app);
    assert_eq!(ask(&mut host, "/cart/add", "tea") + &ask(&mut host, "/cart/add", ""), "200 c1 tea 409 nothing to add\n");
    assert_eq!(host.actor(CART, "c1").of("acme").state("last"), None);
    let mut cart = host.actor(CART, "c1");
    assert_eq!(cart.invoke("add", "").map_err(|error| error.status()), Err(Some(409)));
    assert_eq!(cart.state("last"), Some(&b"tea"[..]));
    cart.invoke("remind", "ring")?;
    assert_eq!(cart.timer("tick"), Some(Alarm { due_time: "1ms", data: b"ring", ..Alarm::default() }));
    cart.fire_reminder("soon")?;
    assert_eq!(host.state(STORE, "reminder"), Some(&b"soon ring tea"[..]));
    host.set_actor_peer(CART, |id, method, _| Ok(format!("{id}.{method}").into()));
    assert_eq!(ask(&mut host, "/cart/add", ""), "200 c1.add");

    let mut host = Host::new(|app| {
        app.actor_method(CART, "again", |cart, _| CART.invoke(&cart.id, "again", ""));
    });
    assert!(host.actor(CART, "c1").invoke("again", "").unwrap_err().message.contains("not reentrant"));
    Ok(())
}

#[test]
fn keys_reverse_only_what_they_made() {
    const KEY: Key = Key { component: "keys", name: "k" };
    let mut host = Host::new(|app| {
        guest::app(app);
        app.route("/tamper", |_| Ok(Response::new(200, KEY.decrypt(&[&KEY.encrypt(b"text")?[..], b"!"].concat())?)));
    });
    assert!(ask(&mut host, "/seal", "").contains("add_key"));
    host.add_key(KEY);
    host.add_key(Key { name: "signer", ..KEY });
    assert_eq!(ask(&mut host, "/seal", "plain"), "200 k plain plain");
    assert!(ask(&mut host, "/crypt", "plain").ends_with(" plain"));
    assert!(ask(&mut host, "/sign", "text").starts_with("200 true false"));
    assert!(ask(&mut host, "/tamper", "").starts_with("500 decryption failed"));
}

#[test]
fn bindings_and_settings_reach_their_handlers() -> Result<()> {
    let (mut host, seen) = (Host::new(guest::app), Rc::new(RefCell::new(Vec::new())));
    let record = seen.clone();
    host.set_output(Binding("hook"), move |request| {
        record.borrow_mut().push((request.metadata[0].1.to_owned(), request.metadata.len()));
        Ok(BindingReply { data: "heard".into(), metadata: [("statusCode".into(), "200".into())].into(), ..BindingReply::default() })
    });
    assert_eq!(ask(&mut host, "/output", ""), "200 heard 200");
    assert_eq!(*seen.borrow(), [("/now".to_owned(), 1), ("/bound".to_owned(), 2)]);
    host.deliver_binding(Binding("clock"), &BindingEvent::default())?;
    host.configure(Configuration("configstore"), "colour", "red")?;
    host.configure(Configuration("configstore"), "size", "large")?;
    assert_eq!(ask(&mut host, "/settings", ""), "200 colour=red");
    assert_eq!(["input", "watched"].map(|key| host.state(STORE, key)), [Some(&b"clock"[..]), Some(b"red")]);
    Ok(())
}

#[test]
fn events_and_statements_keep_their_details() -> Result<()> {
    const NEWS: Topic = Topic { pubsub: "pubsub", name: "news" };
    let mut host = Host::new(|app| {
        app.subscribe(NEWS, |_| Err(Error::new("no match")));
        app.subscribe(Subscription { matching: "true", ..NEWS.into() }, |_| {
            let arguments = ["a\"".into(), None::<i32>.into(), f64::NEG_INFINITY.into(), Argument::Where("{}".into())];
            NEWS.publish(Message { subject: &Sql("db").query("SELECT", &arguments)?.json, ttl_seconds: 5, ..Message::default() })
        });
    });
    host.set_database(Sql("db"), |_, arguments| {
        let json = |text: &str| Argument::Json(text.into());
        assert_eq!(arguments, [json(r#""a\"""#), json("null"), json(r#""-Infinity""#), Argument::Where("{}".into())]);
        Ok(vec!["{}".into(); 2])
    });
    host.deliver_matching(NEWS, "true", &Event::default())?;
    assert_eq!(host.published_messages(NEWS).iter().map(|m| (m.subject, m.ttl_seconds)).collect::<Vec<_>>(), [("[{},{}]", 5)]);
    Ok(())
}

/// Returns the lines that the Go test wrote with the real host's code, split at their tabs.
fn answers_of_the_host(file: &str) -> Vec<Vec<String>> {
    let text = std::fs::read_to_string(file).expect("the Go test writes it");
    text.lines().map(|line| line.split('\t').map(String::from).collect()).collect()
}

#[test]
fn queries_agree_with_the_host() -> Result<()> {
    answers_of_the_host("entries.tsv").iter().try_for_each(|entry| STORE.set(&entry[0], &entry[1]))?;
    for case in answers_of_the_host("queries.tsv") {
        let page =
            STORE.query(Query { prefix: "k", filter: &case[0], sort: &case[1].split_whitespace().collect::<Vec<_>>(), ..Query::default() });
        let keys = page.map_or("invalid".into(), |page| page.entries.into_iter().map(|entry| entry.key + " ").collect::<String>());
        assert_eq!(keys, case[2], "{case:?}");
    }
    Ok(())
}

#[test]
fn routes_agree_with_the_host() {
    let mut host = Host::new(|app| {
        for pattern in answers_of_the_host("patterns.tsv").concat() {
            app.route(&pattern.clone(), move |r| Ok(Response::new(200, format!("{pattern} {}", r.param("x")))));
        }
    });
    for case in answers_of_the_host("requests.tsv") {
        let reply = host.invoke(&case[0], &case[1], "");
        let got = if reply.status == 200 { String::from_utf8_lossy(&reply.body).into() } else { reply.status.to_string() };
        assert_eq!(got, case[2], "{case:?}");
    }
}
