import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { ConfigError, Envelope, MessengerBuilder } from "@waybill/messenger";
import { memoryTransport } from "@waybill/messenger/memory";
import { test } from "../support/test.js";
import { AT_ONCE, builder, counts, fail, IDLE, never, Task, tasks } from "./setup.js";

function reading(receiver, options, store = memoryTransport()) {
  return new MessengerBuilder({ logger: {}, failureTransport: "failed" })
    .transport("failed", store).receiver("rows", receiver, { ...AT_ONCE, ...options });
}

test("a receiver is retried in process, and a replay runs its handlers here", async () => {
  let broken = true;
  await using messenger = reading(() => ReadableStream.from(tasks(3))).handle(
    Task,
    (n) => broken && n === 1 && fail(),
  ).build();
  assertEquals(await messenger.run(), counts({ received: 6, handled: 2, retried: 3, failed: 1 }));
  const replay = async () => [
    await messenger.failed.retry({ all: true }),
    (await messenger.failed.list()).length,
  ];
  assertEquals(await replay(), [0, 1]);
  broken = false;
  assertEquals(await replay(), [1, 0]);
});

test("an item that is no message fails alone", async () => {
  await using messenger = reading(() => ["junk", Task(1)]).handle(Task, () => {}).build();
  assertEquals(await messenger.run(), counts({ received: 2, handled: 1, failed: 1 }));
});

test("a receiver that breaks is the error of the run", async () => {
  await assertRejects(() => reading(fail).build().run(), Error, "boom");
  await assertRejects(() => reading(() => {}).build().run(), ConfigError, 'receiver "rows"');
});

test("a stop keeps what a receiver gave, even if the store stumbles", async () => {
  const [store, stop] = [memoryTransport(), new AbortController()];
  let [given, sends] = [0, 0];
  const send = (...args) => ++sends === 1 ? fail() : store.send(...args);
  function* rows() {
    while (true) yield Task(given++);
  }
  await using messenger = reading(rows, { prefetch: 3 }, { ...store, send })
    .handle(Task, () => (setTimeout(() => stop.abort(), 10), never())).build();
  await messenger.run({ signal: stop.signal, grace: 0 });
  const codes = (await messenger.failed.list()).map(({ error }) => error.code);
  assertEquals(codes, Array(Math.max(1, given)).fill("STOPPED"));
});

test("a limit does not fail what a second receiver has given", async () => {
  await using messenger = reading(() => tasks(5)).receiver("more", () => tasks(5)).handle(
    Task,
    () => {},
  ).build();
  assertEquals([(await messenger.run({ limit: 1 })).handled, await messenger.failed.list()], [
    2,
    [],
  ]);
});

test("a transport that only receives is retried in process, and acked at the end", async () => {
  const queue = memoryTransport();
  await builder(queue).build().dispatch(Task(1));
  const held = [];
  await using messenger = new MessengerBuilder({ logger: {} })
    .transport("in", { receive: queue.receive, deadLetters: queue.deadLetters }, AT_ONCE)
    .handle(
      Task,
      async (_, { attempt }) => (held.push([attempt, (await queue.stats()).inFlight]), fail()),
    ).build();
  await messenger.run(IDLE);
  assertEquals(held, [[1, 1], [2, 1], [3, 1], [4, 1]]);
  assertEquals([await queue.count(), (await messenger.failed.list())[0].attempts], [0, 4]);
});

test("receive() makes one attempt, with no routing and no stored failure", async () => {
  const [queue, events] = [memoryTransport(), []];
  await using messenger = builder(queue).handle(Task, (n) => n === 1 ? fail() : n === 2 && never())
    .build();
  for (const name of ["received", "handled", "failed"]) messenger.on(name, () => events.push(name));
  const receive = (n, options) =>
    messenger.receive(new Envelope(Task(n)), { transport: "web", ...options });
  await receive(0);
  await assertRejects(() => receive(1), Error, "boom");
  assertEquals(events, ["received", "handled", "received", "failed"]);
  await assertRejects(() => receive(2, { timeout: 1 }), Error, "timed out");
  await assertRejects(
    () => receive(0, { signal: AbortSignal.abort(new Error("gone")) }),
    Error,
    "gone",
  );
  await assertRejects(
    () => messenger.receive(Task(0), { transport: "web" }),
    ConfigError,
    "envelope",
  );
  assertEquals([await queue.count(), await messenger.failed.list()], [0, []]);
});

test("a stop lets the replay that is under way finish", async () => {
  const [stop, done] = [new AbortController(), []];
  let broken = true;
  await using messenger = reading(() => tasks(2)).handle(Task, (n, { signal }) => {
    if (broken) fail();
    stop.abort(new Error("stopped"));
    if (!signal.aborted) done.push(n);
  }).build();
  await messenger.run();
  broken = false;
  await assertRejects(() => messenger.failed.retry({ all: true }, { signal: stop.signal }));
  assertEquals([done.length, (await messenger.failed.list()).length], [1, 1]);
});

test("receive() rejects when a handler answers an abort by returning", async () => {
  const stop = new AbortController();
  await using messenger = builder(memoryTransport())
    .handle(Task, () => stop.abort(new Error("gone"))).build();
  const options = { transport: "web", signal: stop.signal };
  await assertRejects(() => messenger.receive(new Envelope(Task(1)), options), Error, "gone");
});

test("an item that cannot be encoded keeps its type, and what can be read of it", async () => {
  const data = { order: 7n, tags: new Set(["a"]) };
  data.self = data;
  await using messenger = reading(() => [Task(data)]).handle(Task, () => {}).build();
  await messenger.run();
  await assertRejects(() => messenger.failed.retry({ all: true }), Error, "1 stay");
  const [{ type, message }] = await messenger.failed.list();
  assertEquals([type, new TextDecoder().decode(message.content)], [
    "task",
    'Not encoded: {"type":"task","data":{"order":"7","tags":["a"],"self":"[repeated]"}}',
  ]);
});

test("an item that cannot be encoded is cut to fit the failure transport", async () => {
  const items = [Task(["€".repeat(50_000), fail]), Task(1)];
  await using messenger = reading(() => items, {}, memoryTransport({ maxSize: 20_000 }))
    .handle(Task, () => {}).build();
  assertEquals(
    await messenger.run({ timeLimit: "5s" }),
    counts({ received: 2, handled: 1, failed: 1 }),
  );
});

test("fromTransport may name a webhook route, or a listed origin", async () => {
  const ran = [];
  const listening = (origins) =>
    builder(memoryTransport(), {}, { origins })
      .handle(Task, () => ran.push("webhook"), { fromTransport: "webhook" })
      .handle(Task, () => ran.push("stripe"), { fromTransport: "stripe" }).build();
  await using messenger = listening(["stripe"]);
  for (const transport of ["stripe", "webhook"]) {
    await messenger.receive(new Envelope(Task(1)), { transport });
  }
  assertEquals(ran, ["stripe", "webhook"]);
  assertThrows(() => listening(), ConfigError, "origins");
  assertThrows(() => listening(["stripes"]), ConfigError, 'did you mean "stripes"');
});
