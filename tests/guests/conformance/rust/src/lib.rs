//! The conformance guest in Rust. Its twins in the folders beside it must answer alike.

use berth::policy::{Decision, Filter, Verdict};
use berth::{App, Error, JobSpec, Message, Request, Response, Result, Store, Subscription, Topic};

const STORE: Store = Store("statestore");
const LOOP: Topic = Topic { pubsub: "pubsub", name: "loop" };

fn done(outcome: Result<()>) -> Result<Response> {
    outcome.map(|()| Response::default())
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
    app.route("/publish/{type}", |r| done(LOOP.publish(Message { data: &r.body, event_type: r.param("type"), subject: "s", ..Message::default() })));
    app.route("/schedule/{name}", |r| done(berth::schedule(JobSpec { name: r.param("name"), data: &r.body, due_time: &r.query, ..JobSpec::default() })));
    app.route("/cancel/{name}", |r| done(berth::delete_job(r.param("name"))));

    let bad = Subscription { topic: LOOP, matching: r#"event.type == "bad""#, dead_letter_topic: "dead" };
    app.subscribe(bad, |_| Err(Error::drop_event("dropped on request")));
    app.subscribe(LOOP, |e| {
        berth::log("got an event");
        let data = String::from_utf8(e.data.clone().unwrap_or_default())?;
        STORE.set("event", format!("{} {} {} {data}", e.event_type, e.subject, e.attempt))
    });
    app.job("job-*", |j| STORE.set("job", format!("{} {} {}", j.name, j.attempt, std::str::from_utf8(&j.data)?)));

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
    app.on_admit(|s| Ok((s.target == "app/closed").then(|| Verdict { yes: false, wait_ms: 1000 })));
}

berth::export!(app);
