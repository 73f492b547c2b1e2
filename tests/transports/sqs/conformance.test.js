import { withLargeContent } from "@waybill/messenger";
import { testTransport } from "@waybill/messenger/testing";
import { openBucket, openQueue, together, uniqueName } from "./support.js";

// A renewal gets a third of this, and the checks run side by side on what may be a busy machine.
const lease = "6s";

function conform(name, abilities, options, wrapper = () => (transport) => transport) {
  testTransport({
    name,
    test: together(`${name} passes the conformance suite`),
    abilities: { order: false, lease, ...abilities },
    timing: { granularity: "1s", quiet: 150 },
    async create() {
      // A cancelled poll goes on in the emulator, and must end before a lease does.
      const queue = await openQueue({ lease, waitTime: "1s", ...options() });
      const wrap = await wrapper();
      return {
        transport: wrap(queue.transport),
        open: () => wrap(queue.open()),
        cleanup: queue[Symbol.asyncDispose],
      };
    },
  });
}

conform("SQS", {}, () => ({}));

// The suite holds several messages at once, which takes a group for each. Order within a group is
// tested in fifo.test.js. SQS cannot tell a FIFO message that waits hidden from one in flight.
conform("SQS FIFO", { browse: false, stats: false }, () => ({
  queue: uniqueName(".fifo"),
  orderingKey: (message) => message.id,
}));

conform("SQS with S3", {}, () => ({}), async () => {
  const { blobs } = await openBucket();
  return (transport) => withLargeContent(transport, { blobs, threshold: 1 });
});
