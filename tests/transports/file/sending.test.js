import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { assert, assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import { ConfigError, encodeQueueMessage, queueMessage, SendError } from "@waybill/messenger";
import { fileTransport } from "@waybill/messenger/file";
import fc from "fast-check";
import { test } from "../../support/test.js";
import { until } from "../../support/wait.js";
import { fault, fixture, numbers } from "./fixture.js";

const fates = (error) => error.failures.map((one) => [one.index, one.outcome, one.permanent]);

test("the folder is made when first needed, and not by looking", async () => {
  await using f = fixture();
  assertEquals([await f.queue.count(), await Array.fromAsync(f.queue.browse())], [0, []]);
  assert(!fs.existsSync(f.path));
  await f.send(["a"]);
  assertEquals(await f.drain(), ["a"]);
  assertEquals(f.files(), []);
});

test("a wrong option is refused by name", () => {
  const wrong = { path: "", fsync: "no", lease: 0, pollInterval: "soon", maxSize: -1 };
  for (const [key, value] of Object.entries(wrong)) {
    assertThrows(() => fileTransport({ path: "x", [key]: value }), ConfigError, key);
  }
});

test("10,000 keep their order under a clock that freezes, then steps back", async () => {
  await using f = fixture();
  const sent = numbers(10_000);
  let now = Date.now();
  const clock = { now: () => now };
  await f.send(sent.slice(0, 5000), { clock });
  for (let at = 5000; at < sent.length; at += 100) {
    now -= 1000;
    await f.open().send(sent.slice(at, at + 100).map((one) => queueMessage(one)), { clock });
  }
  assertEquals(await f.drain(), sent);
});

test("a message's text never becomes a path", async () => {
  await using f = fixture();
  await f.queue.send([queueMessage("a", { id: "../../x", properties: { "../y": "/z" } })]);
  assertEquals(fs.readdirSync(dirname(f.path)), ["jobs"]);
  assertMatch(f.files().join(), /^\d{4}(-\d\d){5}-\d{4}-\d{12}\.[0-9a-f]{20}\.0\.snm$/);
});

test("a message is measured as its file", () => {
  const { sizeOf } = fileTransport({ path: "unused" }).traits;
  const words = fc.string({ unit: "grapheme", maxLength: 200, size: "max" });
  const properties = fc.array(fc.tuple(words, fc.option(words)));
  fc.assert(
    fc.property(words, fc.option(words), properties, (content, id, properties) => {
      const message = queueMessage(content, { id, properties });
      assertEquals(sizeOf(message), encodeQueueMessage(message).length);
    }),
    { seed: 1 },
  );
});

test("a fault in a batch names the messages that failed, and leaves no partial file", async () => {
  const writeSync = (fd, bytes, at) => {
    if (bytes.length > 100 && at > 0) throw fault("ENOSPC");
    return fs.writeSync(fd, bytes, at, 1);
  };
  await using f = fixture({ calls: { writeSync } });
  const big = "x".repeat(200);
  const error = await assertRejects(() => f.send(["a", big, "c", big]), SendError, "ENOSPC");
  assertEquals(fates(error), [[1, "refused", false], [3, "refused", false]]);
  assertEquals(f.files().length, 2);
  assertEquals(await f.drain(), ["a", "c"]);
});

test("a path that is a file is refused for good", async () => {
  await using f = fixture();
  fs.writeFileSync(f.path, "");
  const error = await assertRejects(() => f.send(["a"]), SendError, "use a path that is a folder");
  assertEquals(fates(error), [[0, "refused", true]]);
});

/** A file system that tells `onSync` which path each fsync is for. */
function syncSpy(onSync) {
  const paths = new Map();
  return {
    openSync(path, flags) {
      const fd = fs.openSync(path, flags);
      paths.set(fd, path);
      return fd;
    },
    fsync: (fd, done) => onSync(paths.get(fd), () => fs.fsync(fd, done), done),
  };
}

test("a send syncs its file and every new folder", async () => {
  const synced = [];
  const calls = syncSpy((path, run) => (synced.push(path), run()));
  await using f = fixture({ fsync: true, calls });
  await f.send(["a"], { delay: "1h" });
  assert(synced.some((path) => path.endsWith(".tmp")));
  let folder = join(f.path, f.files()[0]);
  do assert(synced.includes(folder = dirname(folder)), folder); while (folder !== dirname(f.path));
});

test("concurrent sends share a folder sync, but not one that began before them", async () => {
  let held;
  const calls = syncSpy((path, run) => held && path === f.path ? held.push(run) : run());
  await using f = fixture({ fsync: true, calls });
  await f.send(["warm"]);
  held = [];
  const first = f.send(["first"]);
  await until(() => held.length === 1);
  let done = 0;
  const rest = numbers(100).map((one) => f.send([one]).then(() => done++));
  await until(async () => await f.queue.count() === 102);
  held[0]();
  await first;
  await until(() => held.length === 2);
  assertEquals(done, 0);
  held[1]();
  await Promise.all(rest);
  assertEquals(held.length, 2);
  held = undefined;
  assertEquals(await f.drain(), ["warm", "first", ...numbers(100)]);
});

test("a failed sync is a refusal for the file, and unknown for the folder", async () => {
  let fails = () => false;
  const calls = syncSpy((path, run, done) => fails(path) ? done(fault("EIO")) : run());
  await using f = fixture({ fsync: true, calls });
  await f.send(["warm"]);
  const fate = async () => fates(await assertRejects(() => f.send(["a"]), SendError, "EIO"));
  fails = (path) => path.endsWith(".tmp");
  assertEquals([await fate(), f.files().length], [[[0, "refused", false]], 1]);
  fails = (path) => path === f.path;
  assertEquals([await fate(), f.files().length], [[[0, "unknown", false]], 2]);
});

test("old temporary files are swept, and a live writer's is kept", async () => {
  await using f = fixture();
  fs.mkdirSync(join(f.path, "tmp"), { recursive: true });
  const live = join("tmp", `${Date.now()}.ab.tmp`);
  for (const name of [live, `tmp/${Date.now() - 7_200_000}.ab.tmp`]) f.plant(name, "part");
  assertEquals(await f.drain(), []);
  assertEquals(f.files(), [live]);
});

test("a path that would need expanding is refused", () => {
  for (const path of ["file://./jobs", "~/jobs", "%kernel.project_dir%/jobs"]) {
    assertThrows(() => fileTransport({ path }), ConfigError, "not expanded");
  }
});
