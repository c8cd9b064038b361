use berth::{App, Message, Request, Response, Result, Store, Topic};

const STORE: Store = Store("statestore");
const GREETED: Topic = Topic { pubsub: "pubsub", name: "APP_NAME.greeted" };

fn app(app: &mut App) {
    app.route("/hello/{name}", hello);
    app.subscribe(GREETED, |event| {
        berth::log(&format!("greeted {}", String::from_utf8_lossy(event.data.as_deref().unwrap_or_default())));
        Ok(())
    });
}

berth::export!(app);

/// Its write and its event take effect together, or not at all.
fn hello(request: &Request) -> Result<Response> {
    let name = request.param("name");
    let visits = match STORE.get(name)? {
        Some(stored) => String::from_utf8(stored)?.parse::<u64>()? + 1,
        None => 1,
    };
    STORE.set(name, visits.to_string())?;
    GREETED.publish(Message { data: name.as_bytes(), ..Message::default() })?;
    Ok(Response::new(200, format!("Hello, {name}! This is visit {visits}.")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hello_counts_visits() -> Result<()> {
        let mut host = berth::testing::Host::new(app);
        let request = Request::default().with_param("name", "world");
        host.call("/hello/{name}", &request)?;
        assert_eq!(host.call("/hello/{name}", &request)?.body, b"Hello, world! This is visit 2.");
        assert_eq!(host.published(GREETED).len(), 2);
        Ok(())
    }
}
