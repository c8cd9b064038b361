import assert from "node:assert/strict";
import { test } from "node:test";
import { start } from "berth/testing";

test("a visit is counted and announced", async () => {
  const host = await start();
  host.setState("statestore", "ann", "41");

  const response = await host.fetch("/hello/ann");

  assert.equal(await response.text(), "Hello, ann! This is visit 42.");
  assert.equal(host.state("statestore", "ann"), "42");
  assert.equal(host.published("pubsub", "APP_NAME.greeted")[0].data.text(), "ann");
});
