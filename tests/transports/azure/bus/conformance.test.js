import { testTransport } from "../../../../src/testing/mod.ts";
import { eventHubTransport, serviceBusTransport } from "../../../../transports/azure/mod.ts";
import { fakeNamespace } from "./fake.js";

const lease = 1500;
const abilities = { lease, browse: false, stats: false, purge: false, uncountedRelease: false };

function suite(name, entities, more) {
  testTransport({
    name,
    async create() {
      const fake = fakeNamespace({ lock: lease });
      const { connectionString } = fake;
      const open = () =>
        serviceBusTransport({ connectionString, lease, duplicateDetection: "1m", ...entities });
      await open().setup();
      return { transport: open(), open, cleanup: () => fake[Symbol.asyncDispose]() };
    },
    abilities: { ...abilities, ...more },
  });
}

suite("Service Bus queue", { queue: "jobs" });
suite("Service Bus topic", { topic: "orders", subscription: "billing" }, { count: "approximate" });

testTransport({
  name: "Event Hubs",
  create() {
    const fake = fakeNamespace();
    const { connectionString } = fake;
    // REST cannot read a hub, so the fake copies its events to a queue.
    fake.create("clicks", { kind: "Hub" }).subscriptions.push(fake.create("tap"));
    return {
      transport: eventHubTransport({ connectionString, hub: "clicks" }),
      peer: serviceBusTransport({ connectionString, queue: "tap" }),
      cleanup: () => fake[Symbol.asyncDispose](),
    };
  },
  abilities: { receive: false, delay: false },
});
