//! A guest that has dependencies.

use berth::{App, Argument, Error, Response, Sql, Store, Topic};
use serde::{Deserialize, Serialize};

const STORE: Store = Store("statestore");
const TABLES: Sql = Sql("tables");
const PLACED: Topic = Topic { pubsub: "pubsub", name: "placed" };

#[derive(Serialize, Deserialize)]
struct Order {
    item: String,
    count: i32,
}

fn app(app: &mut App) {
    app.route("POST /orders", |r| {
        let order: Order = r.json()?;
        PLACED.publish_json(&order)?;
        Response::from_json(201, &order)
    });
    app.subscribe(PLACED, |event| STORE.set_json("last", &event.json::<Order>()?));
    app.route("GET /last", |_| Response::from_json(200, &STORE.get_json::<Order>("last")?));
    app.route("POST /rows", |r| {
        let order: Order = r.json()?;
        TABLES.execute("CREATE TABLE IF NOT EXISTS orders (item text PRIMARY KEY, count int)", &[])?;
        let added = TABLES.execute("INSERT INTO orders VALUES ($1, $2)", &[order.item.into(), order.count.into()]);
        let added = added.map_err(|error| Error::refusal(409, format!("{:?}", error.code)))?;
        let large = [Argument::Where(r#"{"count":{"gt":1}}"#.into())];
        Response::from_json(200, &(added, TABLES.query_as::<Order>("SELECT * FROM orders WHERE $1", &large)?))
    });
}

berth::export!(app);
