import { assertEquals } from "@std/assert";
import { memoryTransport } from "@waybill/messenger/memory";
import { test } from "../support/test.js";
import { gate, sleep } from "../support/wait.js";
import { builder, counts, fail, IDLE, Task } from "./setup.js";

const forgetful = (envelope, next) => (next(envelope), Promise.resolve(envelope));

test("a middleware that does not await next() acks nothing early", async () => {
  for (const handler of [fail, () => sleep(10).then(fail)]) {
    const queue = memoryTransport();
    await using messenger = builder(queue, { retry: false }).use(forgetful, forgetful)
      .handle(Task, handler).build();
    await messenger.dispatch(Task(1));
    assertEquals(await queue.count(), 1);
    assertEquals(await messenger.run(IDLE), counts({ received: 1, failed: 1 }));
  }
});

test("a middleware may give up on one call of next(), and make another", async () => {
  let calls = 0;
  const first = gate();
  await using messenger = builder(memoryTransport())
    .use((envelope, next, { transport }) => (transport && next(envelope), next(envelope)))
    .handle(Task, () => calls++ === 0 && first).build();
  await messenger.dispatch(Task(1));
  assertEquals([(await messenger.run(IDLE)).handled, calls], [1, 2]);
  first.open();
  await sleep(0);
});
