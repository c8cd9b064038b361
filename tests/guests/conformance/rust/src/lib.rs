//! The conformance guest in Rust. Its twins in the folders beside it must answer alike.

use berth::policy::{Decision, Filter, Verdict};
use berth::{App, Error, Event, JobSpec, Message, Request, Response, Result, Retry, Store, Subscription, Topic};

const STORE: Store = Store("statestore");
const LOOP: Topic = Topic { pubsub: "pubsub", name: "loop" };
const NEWS: Topic = Topic { pubsub: "pubsub", name: "news" };
const BARE: Topic = Topic { pubsub: "pubsub", name: "bare" };
const RECENT: Topic = Topic { pubsub: "pubsub", name: "recent" };

fn done(outcome: Result<()>) -> Result<Response> {
    outcome.map(|()| Response::default())
}

fn raw(e: &Event) -> Result<()> {
    berth::log(&format!("raw {}", String::from_utf8(e.data.clone().unwrap_or_default())?));
    Ok(())
}

fn app(app: &mut App) {
    app.route("/echo", |r| {
        let seen = format!("{}/{}", r.headers.get("x-test").unwrap_or_default(), r.caller);
        Ok(Response::new(200, r.body.clone()).with_header("X-Seen", &seen))
    });
    app.route("GET /items/{id}", |r| Ok(Response::new(201, format!("{} {} {} {}", r.method, r.path, r.param("id"), r.query))));
    app.route("PUT /state/{key}", |r| done(STORE.set(r.param("key"), &r.body)));
    app.route("DELETE /state/{key}", |r| done(STORE.delete(r.param("key"))));
    app.route("GET /state/{key}", |r| Ok(STORE.get(r.param("key"))?.map_or(Response::new(404, ""), |value| Response::new(200, value))));
    app.route("/dirty/{ending}", |r| {
        STORE.set("dirty", &r.body)?;
        match r.param("ending") {
            "trap" => panic!("trapped on request"),
            "refuse" => Ok(Response::refusal(409, "refused")),
            _ => Err(Error::new("failed on request")),
        }
    });
    app.route("/call/{app}", |r| {
        let mut request = Request::new("POST", "/echo", r.body.clone());
        request.headers.add("X-Test", "inner");
        Ok(match berth::invoke(r.param("app"), &request) {
            Ok(reply) => {
                let seen = reply.headers.get("x-seen").unwrap_or_default();
                Response::new(200, format!("{} {seen} {}", reply.status, String::from_utf8_lossy(&reply.body)))
            }
            Err(error) => Response::new(502, format!("error {}", error.code as i64)),
        })
    });
    app.route("/publish/{type}", |r| {
        done(LOOP.publish(Message { data: &r.body, event_type: r.param("type"), subject: "s", ..Message::default() }))
    });
    app.route("/schedule/{name}", |r| {
        done(berth::schedule(JobSpec { name: r.param("name"), data: &r.body, due_time: &r.query, ..JobSpec::default() }))
    });
    app.route("/cancel/{name}", |r| done(berth::delete_job(r.param("name"))));

    let bad = Subscription { matching: r#"event.type == "bad""#, dead_letter_topic: "dead", ..LOOP.into() };
    app.subscribe(bad, |_| Err(Error::drop_event("dropped on request")));
    app.subscribe(LOOP, |e| {
        berth::log("got an event");
        let data = String::from_utf8(e.data.clone().unwrap_or_default())?;
        STORE.set("event", format!("{} {} {} {data}", e.event_type, e.subject, e.attempt))
    });
    app.job("job-*", |j| STORE.set("job", format!("{} {} {}", j.name, j.attempt, std::str::from_utf8(&j.data)?)));

    app.route("/announce", |r| {
        done(NEWS.publish(Message {
            data: &r.body,
            source: "desk",
            tenant: "acme",
            partition_key: "p1",
            ttl_seconds: 3600,
            ..Message::default()
        }))
    });
    app.subscribe(NEWS, |e| {
        let (key, expiration) = (e.metadata("partitionKey").unwrap_or_default(), e.extension("expiration").unwrap_or_default());
        berth::log(&format!("event {} {} {} {} {key} {expiration}", e.pubsub, e.topic, e.tenant, e.source));
        Ok(())
    });
    app.route("/bare", |r| done(BARE.publish(Message { data: &r.body, raw: true, ..Message::default() })));
    app.subscribe(Subscription { raw: true, ..BARE.into() }, raw);
    app.subscribe(Subscription { latest: true, ..RECENT.into() }, raw);
    app.route("/stubborn/{missed}", |r| {
        let timing = JobSpec { schedule: "@every 1h", due_time: "1ms", ttl: "24h", repeats: 2, ..JobSpec::default() };
        let retry = Some(Retry { interval_ms: 10, max: 4 });
        done(berth::schedule(JobSpec { name: "stubborn", data: &r.body, missed_runs: r.param("missed"), retry, ..timing }))
    });
    app.job("stubborn", |j| {
        if j.attempt < 5 {
            return Err(Error::new("not yet"));
        }
        let timing = format!("{} {} {} {} {}", j.schedule, j.due_time, j.ttl, j.repeats, j.scheduled_at);
        berth::log(&format!("job {} {} {} {timing}", j.job_type, j.tenant, std::str::from_utf8(&j.data)?));
        Ok(())
    });

    app.on_check(|a| {
        Ok(match (a.action == "burn", a.roles.iter().any(|role| role == "admin")) {
            (true, _) => Decision::Deny("no-burning"),
            (_, true) => Decision::Allow("admins"),
            _ => Decision::NoOpinion,
        })
    });
    app.on_filter(|_| Ok(Filter { allow: r#"{"open":{"eq":true}}"#.into(), ..Filter::default() }));
    app.on_retry(|s| Ok(Some(Verdict { yes: s.status == 503 && s.attempt < 3, wait_ms: 1 })));
    app.on_trip(|s| Ok(Some(Verdict { yes: s.consecutive_failures >= 4, wait_ms: 0 })));
    app.on_admit(|s| Ok((s.target == "app/closed").then_some(Verdict { yes: false, wait_ms: 1000 })));
}

berth::export!(app);
