import { assert, assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import {
  defineMessage,
  MessengerBuilder,
  queueMessage,
  SendError,
  withLargeContent,
} from "@waybill/messenger";
import { fakeClock } from "@waybill/messenger/testing";
import { until } from "../../support/wait.js";
import {
  credentials,
  drain,
  next,
  openBucket,
  openQueue,
  refusal,
  text,
  together,
  uniqueName,
} from "./support.js";

const it = together("SQS sends, receives and fails as documented");
const Job = defineMessage("job");
const numbered = (length) => Array.from({ length }, (_, n) => queueMessage(`${n}`, { id: `${n}` }));
const ids = (items) => items.map(({ message }) => message.id).sort();
const retry = { maxRetries: 2, delay: 1, jitter: 0 };
const build = (transport, handler, logger = {}) =>
  new MessengerBuilder({ logger }).transport("jobs", transport, { retry })
    .route(Job, "jobs").handle(Job, handler).build();

for (const suffix of ["", ".fifo"]) {
  it(`a two-hour delay hops until it is due, and spends nothing (jobs${suffix})`, async () => {
    // Each wait that SQS is asked for is skipped, and moves the clock instead.
    let now = 1e12;
    const clock = {
      now: () => now,
      setTimer(callback, delay) {
        const timer = delay === Infinity ? undefined : setTimeout(callback, delay);
        return () => clearTimeout(timer);
      },
    };
    await using queue = await openQueue({
      queue: uniqueName(suffix),
      lease: "30s",
      intercept(action, input, forward) {
        if (action === "SendMessageBatch" && !suffix) {
          now += input.Entries[0].DelaySeconds * 1000;
          return forward({ ...input, Entries: [{ ...input.Entries[0], DelaySeconds: 0 }] });
        }
        if (action !== "ChangeMessageVisibility") return;
        now += input.VisibilityTimeout * 1000;
        return forward({ ...input, VisibilityTimeout: 0 });
      },
    });
    await queue.transport.setup();
    const sent = queueMessage("body", { id: "late", properties: { key: "value" } });
    await queue.transport.send([sent], { delay: "2h", clock, orderingKey: "seven" });
    const deliveries = await drain(queue.transport, { clock });
    assertEquals(deliveries.map(({ message }) => message), [{ ...sent, dequeueCount: 1 }]);
    assertEquals(deliveries[0].source, suffix ? "seven" : undefined);
    assertEquals(now - 1e12, 7_200_000);
    assertEquals(await queue.transport.count(), 0);
  });

  it(`releases do not count as deliveries (jobs${suffix})`, async () => {
    await using queue = await openQueue({ queue: uniqueName(suffix) });
    await queue.transport.send(numbered(1));
    for (let round = 0; round < 12; round++) {
      // On a standard queue, that holds from one process to the next.
      const delivery = await next(suffix ? queue.transport : queue.open());
      assertEquals(delivery.message.dequeueCount, 1);
      await delivery.release();
    }
    assertEquals(await queue.transport.count(), 1);
  });
}

it("a delivery that was never settled stays counted through a release", async () => {
  await using queue = await openQueue({ lease: "1s" });
  await queue.transport.send(numbered(1));
  await next(queue.transport);
  await queue.transport.close();
  await (await next(queue.open())).release();
  assertEquals((await drain(queue.transport)).map(({ message }) => message.dequeueCount), [2]);
});

it("a hop that fails is reported, and loses and counts nothing", async () => {
  let refuse = false;
  await using queue = await openQueue({
    queue: uniqueName(".fifo"),
    lease: "1s",
    intercept: (action) => refuse && action === "SendMessageBatch" ? refusal(500, "Down") : null,
  });
  await queue.transport.send(numbered(1), { delay: 1 });
  refuse = true;
  const errors = [];
  const delivery = await next(queue.transport, {
    onError: (error) => (errors.push(error.serviceCode), refuse = false),
  });
  assertEquals([errors, delivery.message.dequeueCount], [["Down"], 1]);
});

it("when entries 3 and 7 of a batch fail, the bus resends only those", async () => {
  let first = true;
  await using queue = await openQueue({
    async intercept(action, input, forward) {
      if (action !== "SendMessageBatch" || !first) return;
      first = false;
      const [Entries, failed] = [false, true].map((fails) =>
        input.Entries.filter((_, at) => (at === 3 || at === 7) === fails)
      );
      const Failed = failed.map(({ Id }) => ({ Id, SenderFault: false, Code: "InternalError" }));
      return Response.json({ ...await (await forward({ ...input, Entries })).json(), Failed });
    },
  });
  await using messenger = build(queue.transport, () => {});
  await messenger.dispatchAll(Array.from({ length: 10 }, (_, n) => Job(n)));
  const sent = queue.calls("SendMessageBatch")
    .map(({ Entries }) => Entries.map((entry) => JSON.parse(entry.MessageBody).data));
  assertEquals(sent.slice(1), [[3, 7]]);
  assertEquals(await queue.transport.count(), 10);
});

it("an entry is sent only if SQS confirms it", async () => {
  const Failed = [{ Id: "1", SenderFault: true, Code: "InvalidMessageContents", Message: "Bad" }];
  await using queue = await openQueue({
    intercept: (action) =>
      action === "SendMessageBatch" ? Response.json({ Successful: [{ Id: "0" }], Failed }) : null,
  });
  await queue.transport.setup();
  const { failures } = await assertRejects(() => queue.transport.send(numbered(3)), SendError);
  assertEquals(failures.map((one) => [one.index, one.outcome, one.permanent]), [
    [1, "refused", true],
    [2, "unknown", false],
  ]);
});

it("batches are split by count and by bytes", async () => {
  await using queue = await openQueue();
  await queue.transport.setup();
  await queue.transport.send(numbered(25));
  await queue.transport.send(Array.from({ length: 3 }, () => queueMessage("x".repeat(400_000))));
  const sizes = queue.calls("SendMessageBatch").map(({ Entries }) => Entries.length);
  assertEquals(sizes.sort((a, b) => a - b), [1, 2, 5, 10, 10]);
});

it("markup, emoji and bytes are measured as they are sent", async () => {
  await using queue = await openQueue({ lease: "30s" });
  const { transport } = queue;
  for (const [unit, cost] of [['<&>"', 4], ["🚚", 4], ["\0\0\0", 4]]) {
    const make = (count) => queueMessage(unit.repeat(count), { id: "é", properties: { a: "🚚" } });
    const most = 1 + Math.floor((1_048_576 - transport.traits.sizeOf(make(1))) / cost);
    assert(most * cost > 1_048_000);
    await transport.send([make(most)]);
    const delivery = await next(transport);
    assert(text(delivery.message.content) === unit.repeat(most));
    await delivery.ack();
    await transport.send([make(most)], { delay: "30d" });
    const error = await assertRejects(() => transport.send([make(most + 1)]), SendError);
    assertStringIncludes(error.message, "withLargeContent");
  }
});

it("properties that SQS would refuse arrive, in order", async () => {
  await using queue = await openQueue();
  const names = ["AWS.x", "amazon.y", ".a", "a.", "a..b", "n".repeat(257), "x-waybill", "z", "b"];
  const odd = [["nul", "\0"], ["last", "\uffff"], ["half", "\ud83d"], ["blank", " "]];
  const properties = [...names.map((name) => [name, "v"]), ...odd];
  await queue.transport.send([queueMessage("\uffff", { id: "\ufffe", properties })]);
  const { message } = await next(queue.transport);
  assertEquals([message.id, text(message.content)], ["\ufffe", "\uffff"]);
  assertEquals([...message.properties], properties);
});

it("a damaged reserved attribute gives an error with the body as it is", async () => {
  const damage = ["{", "[]", '{"id":7}', '{"body":"base64"}', '{"properties":[7]}', '{"due":"x"}'];
  await using queue = await openQueue({
    intercept(action, input) {
      if (action !== "SendMessageBatch") return;
      input.Entries.forEach((entry, at) => {
        entry.MessageAttributes["x-waybill"].StringValue = damage[at];
      });
    },
  });
  await queue.transport.send(damage.map(() => queueMessage("not base64!")));
  const seen = (await drain(queue.transport))
    .map(({ error, message }) => [error?.permanent, text(message.content)]);
  assertEquals(seen, damage.map(() => [true, "not base64!"]));
});

it("a poll that is falsely empty does not end a pass", async () => {
  let polls = 0;
  await using queue = await openQueue({
    waitTime: 0,
    intercept: (action) => action === "ReceiveMessage" && ++polls % 3 ? Response.json({}) : null,
  });
  await queue.transport.deadLetters.send(numbered(25));
  const seen = [];
  for await (const item of queue.transport.deadLetters.browse()) seen.push(item);
  assertEquals(new Set(ids(seen)).size, 25);
  assert(queue.calls("ReceiveMessage").every((call) => call.WaitTimeSeconds > 0));
});

it("throttling, 5xx and a poll that never answers are reported and survived", async () => {
  const faults = [refusal(400, "RequestThrottled"), refusal(503, "Down"), new Promise(() => {})];
  await using queue = await openQueue({
    waitTime: 0,
    timeout: "3s",
    intercept: (action) => action === "ReceiveMessage" ? faults.shift() : null,
  });
  await queue.transport.send(numbered(1));
  const errors = [];
  const { message } = await next(queue.transport, { onError: (error) => errors.push(error) });
  assertEquals(message.id, "0");
  assertEquals(errors.map((error) => error.status), [400, 503, undefined]);
  assertStringIncludes(errors[0].message, "RequestThrottled, request req-1");
});

it("bad credentials stop the worker and refuse a send, and show no key", async () => {
  const all = { ...credentials, sessionToken: "dummy-token" };
  const echo = Object.values(all).join(" ");
  await using queue = await openQueue({
    credentials: all,
    intercept: () => refusal(403, "InvalidClientTokenId", `Wrong: ${echo}`),
  });
  await using messenger = build(queue.transport, () => {});
  const sending = await assertRejects(() => messenger.dispatch(Job(1)));
  assertEquals(queue.calls("GetQueueUrl").length, 1);
  for (const error of [sending, await assertRejects(() => messenger.run())]) {
    assertStringIncludes(error.message, "InvalidClientTokenId");
    for (let at = error; at; at = at.cause) assert(!/dummy/i.test(at.message), at.message);
  }
});

it("a receipt that SQS no longer takes loses the lease", async () => {
  await using queue = await openQueue({
    intercept: (action) =>
      action === "ChangeMessageVisibility" ? refusal(400, "MessageNotInflight") : null,
  });
  await queue.transport.send(numbered(1));
  const { signal } = await next(queue.transport);
  await until(() => signal.aborted);
  assertEquals(signal.reason.code, "LEASE_LOST");
});

it("a queue given by URL is created only by setup, with its dead letters", async () => {
  const name = uniqueName("x".repeat(42));
  await using queue = await openQueue({ queueUrl: `http://127.0.0.1/000000000000/${name}` });
  await assertRejects(() => queue.transport.send(numbered(1)), SendError, "QueueDoesNotExist");
  await queue.transport.setup();
  await queue.transport.send(numbered(1));
  const made = queue.calls("CreateQueue")
    .map((call) => [call.QueueName.length <= 80, call.Attributes.MessageRetentionPeriod]);
  assertEquals(made, [[true, "1209600"], [true, "1209600"]]);
});

it("if the dead letters cannot be created, the worker warns and the message stays", async () => {
  await using queue = await openQueue({
    intercept: (action, { QueueName }) =>
      action === "CreateQueue" && QueueName.endsWith("-failed") ? refusal(403, "Denied") : null,
  });
  const warnings = [];
  await using messenger = build(queue.transport, () => {}, { warn: (line) => warnings.push(line) });
  await queue.transport.send([queueMessage("garbage")]);
  await messenger.run({ limit: 1 });
  assertStringIncludes(warnings[0], "Denied");
  assertEquals(await queue.transport.count(), 1);
});

it("a blob outlasts a failed ack and an outage of S3, and a missing one is final", async () => {
  const acks = [refusal(500, "InternalError")];
  const reads = [new Response(null, { status: 503 })];
  await using queue = await openQueue({
    lease: "3s",
    intercept: (action) => action === "DeleteMessage" ? acks.shift() : null,
  });
  const { blobs, keys } = await openBucket({
    fetch: (url, init) =>
      (init.method === "GET" && !acks.length && reads.shift()) || fetch(url, init),
  });
  const transport = withLargeContent(queue.transport, { blobs, threshold: 1 });
  await transport.send([queueMessage("large")]);
  const first = await next(transport);
  await assertRejects(() => first.ack());
  const again = await next(transport);
  assertEquals([text(again.message.content), reads.length], ["large", 0]);
  await again.ack();
  assertEquals(await keys(), []);

  await transport.send([queueMessage("gone")]);
  await blobs.delete((await keys())[0]);
  assert((await next(transport)).error);
});

it("a renewal never asks for more than is left of SQS's twelve hours", async () => {
  await using queue = await openQueue({ lease: "12h" });
  const clock = fakeClock();
  await queue.transport.send(numbered(1));
  const delivery = await next(queue.transport, { clock });
  await clock.advance("5m");
  await until(() => queue.calls("ChangeMessageVisibility").length > 0);
  const [{ VisibilityTimeout }] = queue.calls("ChangeMessageVisibility");
  assert(VisibilityTimeout > 43_000 && VisibilityTimeout <= 43_140, `${VisibilityTimeout}`);
  await delivery.ack();
});
