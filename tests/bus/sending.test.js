import { assert, assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import {
  DispatchError,
  RoutingKeyStamp,
  SendError,
  SentToFailureStamp,
  TransportError,
  UnrecoverableError,
  WaybillError,
} from "@waybill/messenger";
import { memoryTransport } from "@waybill/messenger/memory";
import { drain, recordingTransport } from "@waybill/messenger/testing";
import { test } from "../support/test.js";
import { until } from "../support/wait.js";
import { fail, Job, Note, payloads, setup, skippingPauses } from "./fixture.js";

function sending(options, jobs = recordingTransport()) {
  const { builder, ...rest } = setup();
  const messenger = builder.transport("jobs", jobs, options).transport("failed", memoryTransport())
    .route(Job, "jobs").handle(Job, () => fail("x".repeat(100_000))).build();
  return { ...rest, jobs, messenger };
}

test("a failed send is announced and tried again, with what is left of its delay", async () => {
  const { messenger, jobs, clock } = sending({ retry: { jitter: 0 } });
  const events = [];
  messenger.on(
    "sendFailed",
    ({ attempt, retriesLeft, willRetry }) => events.push([attempt, retriesLeft, willRetry]),
  );
  jobs.failNext(2);
  await skippingPauses(clock, messenger.dispatch(Job(), { delay: "10s" }));
  assertEquals(events, [[1, 3, true], [2, 2, true]]);
  assertEquals(jobs.sends.map(({ options }) => options.delay), [10_000, 9000, 7000]);
});

test("retry is cut off after 30 s for a send, and sendRetry is not", async () => {
  const policy = { maxRetries: 5, delay: "12s", multiplier: 1, jitter: 0 };
  for (const [options, attempts] of [[{ retry: policy }, 3], [{ sendRetry: policy }, 6]]) {
    const { messenger, jobs, clock } = sending(options);
    jobs.failNext(Infinity);
    await assertRejects(
      () => skippingPauses(clock, messenger.dispatch(Job())),
      DispatchError,
      'to "jobs"',
    );
    assertEquals(jobs.sends.length, attempts);
  }
});

test("an unsent message is parked, and replayed with its routing key and due time", async () => {
  const { messenger, jobs, clock, logs } = sending({
    sendRetry: false,
    failureTransport: "failed",
  });
  jobs.failNext();
  const envelope = await messenger.dispatch(Job(1), {
    delay: "1m",
    stamps: [RoutingKeyStamp("k")],
  });
  const [{ id, transport, failureId }] = await messenger.failed.list();
  assertEquals([id, envelope.last(SentToFailureStamp)], [envelope.id, { transport, failureId }]);
  assertStringIncludes(logs.warn[0], "Parked");
  await clock.advance("20s");
  await messenger.failed.retry({ all: true });
  const { delay, routingKey } = jobs.sends[1].options;
  assertEquals([delay, routingKey, payloads(jobs)], [40_000, "k", [1]]);
});

test("a dispatch rejects when it cannot be parked either", async () => {
  const down = () => ({ send: () => fail("down") });
  const messenger = setup({ failureTransport: "failed" }).builder.transport("failed", down())
    .transport("jobs", down(), { sendRetry: false }).route(Job, "jobs").build();
  await assertRejects(() => messenger.dispatch(Job()), DispatchError, "down");
});

test("a permanent refusal rejects at once and is not parked", async () => {
  const { messenger, jobs } = sending({ failureTransport: "failed" });
  jobs.failNext(1, new TransportError("not authorised", { permanent: true }));
  await assertRejects(() => messenger.dispatch(Job()), DispatchError, "not authorised");
  assertEquals([jobs.sends.length, await messenger.failed.list()], [1, []]);
});

test("with several targets, only the one that failed is retried and named", async () => {
  const { builder, clock } = setup();
  const [a, b] = [recordingTransport(), recordingTransport()];
  const messenger = builder.transport("a", a).transport("b", b).route(Job, ["a", "b"]).build();
  b.failNext(Infinity);
  const { failures } = await assertRejects(
    () => skippingPauses(clock, messenger.dispatch(Job())),
    DispatchError,
  );
  assertEquals([a.sends.length, b.sends.length, failures.map((one) => one.transport)], [1, 4, [
    "b",
  ]]);
});

test("dispatchAll sends in order and in batches", async () => {
  const { messenger, jobs } = sending();
  const numbers = Array.from({ length: 1200 }, (_, n) => n);
  const envelopes = await messenger.dispatchAll(numbers.map((n) => Job(n)));
  assertEquals([payloads(jobs), envelopes.map(({ message }) => message.data)], [numbers, numbers]);
  assert(jobs.sends.length < 200);
});

test("of a batch, only what failed is sent again, and the error names the rest", async () => {
  const { messenger, jobs, clock } = sending();
  jobs.failNext(
    1,
    new SendError("some", [{ index: 0, outcome: "refused", permanent: true }, {
      index: 2,
      outcome: "unknown",
      permanent: false,
    }]),
  );
  const all = messenger.dispatchAll([Job(() => {}), Job(1), Job(2), Job(3)]);
  const { failures } = await assertRejects(() => skippingPauses(clock, all), DispatchError);
  assertEquals([failures.map(({ index }) => index), payloads(jobs)], [[0, 1], [3]]);
});

test("a retry function that throws does not hide what was accepted", async () => {
  const { builder, logs } = setup();
  const messenger = builder.sender("mail", ({ message }) => message.data === 1 && fail("down"), {
    sendRetry: () => fail("bug"),
  }).route(Job, "mail").build();
  const { failures } = await assertRejects(
    () => messenger.dispatchAll([Job(0), Job(1), Job(2)]),
    DispatchError,
    "down",
  );
  assertEquals(failures.map(({ index }) => index), [1]);
  assertStringIncludes(logs.error[0], "bug");
});

test("an abort stops a batch at the next message, and names those not sent", async () => {
  const stop = new AbortController();
  let calls = 0;
  const messenger = setup().builder.sender("mail", () => (calls++, stop.abort())).route(Job, "mail")
    .build();
  const { failures } = await assertRejects(
    () => messenger.dispatchAll([Job(0), Job(1), Job(2)], { signal: stop.signal }),
    DispatchError,
  );
  // The sender of the first returned after the abort, so it may not have sent anything.
  assertEquals([failures.map(({ index }) => index), failures[0].outcome], [[0, 1, 2], "unknown"]);
  assertEquals(calls, 1);
});

test("an abort during a backoff rejects with its reason, and parks nothing", async () => {
  const { messenger, jobs, clock } = sending({ failureTransport: "failed" });
  const stop = new AbortController();
  jobs.failNext();
  const outcome = assertRejects(
    () => messenger.dispatch(Job(), { signal: stop.signal }),
    Error,
    "enough",
  );
  await until(() => clock.pending > 0);
  stop.abort(new Error("enough"));
  await outcome;
  assertEquals([clock.pending, await messenger.failed.list()], [0, []]);
});

test("close cuts a backoff short for one last try, then refuses new messages", async () => {
  const { messenger, jobs, clock } = sending();
  jobs.failNext();
  const dispatching = messenger.dispatch(Job(1));
  await until(() => clock.pending > 0);
  await Promise.all([messenger.close(), dispatching]);
  assertEquals(payloads(jobs), [1]);
  await assertRejects(() => messenger.dispatch(Job(2)), WaybillError, "after close()");
});

test("the largest message that dispatch takes can still be retried and fail", async () => {
  const inner = memoryTransport();
  const traits = { maxSize: 20_000 };
  const limited = (queue) => ({
    ...queue,
    traits,
    send(messages, options) {
      const [{ content, properties }] = messages;
      assert(content.length + [...properties].join().length <= traits.maxSize);
      return queue.send(messages, options);
    },
  });
  const { messenger } = sending({}, { ...limited(inner), deadLetters: limited(inner.deadLetters) });
  await assertRejects(
    () => messenger.dispatch(Job("x".repeat(19_000))),
    SendError,
    "limit is 20000",
  );
  let size = 19_000;
  while (!await messenger.dispatch(Job("x".repeat(size))).catch(() => false)) size -= 20;
  const { retried, failed } = await drain(messenger);
  assertEquals([retried, failed, (await messenger.failed.list()).length], [3, 1, 1]);
});

test("a refusal does not hide an earlier attempt whose outcome is unknown", async () => {
  const refused = new SendError("closed", [{ index: 0, outcome: "refused", permanent: false }]);
  for (const [first, outcome] of [[new Error("timed out"), "unknown"], [refused, "refused"]]) {
    const errors = [first, refused, refused];
    const send = () => Promise.reject(errors.shift());
    const { messenger, clock } = sending({ sendRetry: { maxRetries: 2 } }, { send });
    const { failures } = await assertRejects(() =>
      skippingPauses(clock, messenger.dispatch(Job()))
    );
    assertEquals([failures[0].outcome, errors], [outcome, []]);
  }
});

test("dispatchAll does not call a message refused that a queue has", async () => {
  const refuse = () => Promise.reject(new UnrecoverableError("no"));
  const messenger = setup().builder.transport("jobs", memoryTransport())
    .route(Job, ["jobs", "sync"]).handle(Job, refuse).handle(Note, refuse).build();
  const { failures } = await assertRejects(() => messenger.dispatchAll([Job(), Note()]));
  assertEquals(failures.map(({ outcome }) => outcome), ["unknown", "refused"]);
});

test("a dispatch rejects when its sender or handler answers an abort by returning", async () => {
  for (const message of [Job(), Note()]) {
    const stop = new AbortController();
    const abort = () => stop.abort(new Error("gone"));
    const messenger = setup().builder.sender("mail", abort).route(Job, "mail").handle(Note, abort)
      .build();
    await assertRejects(() => messenger.dispatch(message, { signal: stop.signal }), Error, "gone");
  }
});
