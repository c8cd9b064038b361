import { Event, Failure, Request, Response, Store, Topic, log, route, subscribe, toBytes, toText } from "./sdk";

const state: Store = new Store("statestore");
const greeted: Topic = new Topic("pubsub", "APP_NAME.greeted");

// Its write and its event take effect together, or not at all.
route("/hello/{name}", (request: Request): Response => {
  const name: string = request.param("name");
  const stored = state.get(name);
  if (stored.failure) return Response.from(stored.failure);

  const visits: i64 = (stored.value ? i64.parse(toText(stored.value)) : 0) + 1;
  let failure: Failure | null = state.set(name, toBytes(visits.toString()));
  if (!failure) failure = greeted.publish({ data: toBytes(name) });
  return failure ? Response.from(failure) : Response.text(200, `Hello, ${name}! This is visit ${visits}.`);
});

subscribe(greeted, (event: Event): Failure | null => {
  log("greeted " + toText(event.data));
  return null;
});
