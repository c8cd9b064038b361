// node fake.js SERVER CALL... makes each call, such as "GET /path", under the fake host, and prints the replies as JSON.
import { start } from "berth/testing";

const [server, ...calls] = process.argv.slice(2);
const host = await start({ vars: { SERVER: server } });
host.setSecret("secrets", "token", "s3cret");
host.addKey("keys", "cards");
host.addKey("keys", "signer");
host.onCheck(({ principal }) => principal.roles.includes("admin"));
host.setPeer(new URL(server).host, () => new Response("heard"));
host.setDatabase("statestore", (_, args) => [{ arguments: args }]);
host.setOutput("hook", () => ({ data: "heard", metadata: { statusCode: "200" } }));
if (calls.includes("POST /second")) {
  await host.configure("configstore", "colour", "red");
  await host.deliverBinding("ticker");
}

const replies = [];
for (const call of calls) {
  const [method, path] = call.split(" ");
  const response = await host.fetch(path, { method });
  replies.push(`${response.status} ${await response.text()}`);
}
console.log(JSON.stringify(replies));
