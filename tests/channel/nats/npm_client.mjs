// What npm_client does with npm's `nats`. Usage: node npm_client.mjs PORT
import assert from "node:assert/strict";
import { connect, ErrorCode, Events, headers } from "nats";

const options = { servers: `127.0.0.1:${process.argv[2]}`, token: "sesame", timeout: 60000 };
const patience = { timeout: 60000 };

async function collect(subscription) {
  const messages = [];
  for await (const message of subscription) messages.push(message);
  return messages;
}

const checks = {
  async "wildcards and headers"(client) {
    const subscription = client.subscribe("room.>", { max: 1 });
    const sent = headers(202, "Accepted");
    sent.append("Unit", "C");
    sent.append("Unit", "K");
    client.publish("room", "no");
    client.publish("room.1.heat", "21", { headers: sent });
    const [got] = await collect(subscription);
    assert.deepEqual([got.subject, got.string(), got.headers.values("Unit"), got.headers.code],
                     ["room.1.heat", "21", ["C", "K"], 202]);
  },
  async "requests"(client) {
    client.subscribe("echo", { callback: (_, request) => request.respond(request.data) });
    const words = Array.from({ length: 500 }, (_, n) => `é${n}`);
    const replies = await Promise.all(words.map((word) => client.request("echo", word, patience)));
    assert.deepEqual(replies.map((reply) => reply.string()), words);
    assert.equal((await client.request("echo", "alone", { ...patience, noMux: true })).string(), "alone");
    await assert.rejects(client.request("nobody", "", patience), { code: ErrorCode.NoResponders });
  },
  async "a queue group that drains"(client) {
    const members = [1, 2, 3].map(() => client.subscribe("jobs", { queue: "workers" }));
    const shares = members.map(collect);
    for (let n = 0; n < 9000; n++) client.publish("jobs", `${n}\n`);
    await Promise.all(members.map((member) => member.drain()));
    const got = await Promise.all(shares);
    assert.ok(got.every((share) => share.length > 0));
    assert.equal(new Set(got.flat().map((message) => message.string())).size, 9000);
    assert.equal(got.flat().length, 9000);
  },
  async "no echo"() {
    const client = await connect({ ...options, noEcho: true });
    const subscription = client.subscribe("mine");
    client.publish("mine");
    await client.flush();
    assert.equal(subscription.getReceived(), 0);
    await client.close();
  },
  async "a schema's refusal is an event, and the connection stays"(client) {
    const statuses = client.status()[Symbol.asyncIterator]();
    client.publish("typed", "text");
    const { value } = await statuses.next();
    assert.deepEqual([value.type, value.permissionContext.subject], [Events.Error, "typed"]);
    await client.flush();
  },
  async "a wrong token"() {
    await assert.rejects(connect({ ...options, token: "wrong" }), { code: ErrorCode.AuthorizationViolation });
  },
};

for (const [name, check] of Object.entries(checks)) {
  const client = await connect(options);
  await check(client);
  await client.drain();
  console.log(`ok   ${name}`);
}
console.log(`${Object.keys(checks).length} passed, 0 failed`);
