// Checked, never run. Each expected error is itself an error if its line compiles.
import {
  defineMessage,
  defineStamp,
  Envelope,
  type Handler,
  type MessageType,
  MessengerBuilder,
  type StandardSchema,
} from "@waybill/messenger";
import { memoryTransport } from "@waybill/messenger/memory";
import { z } from "zod";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true
  : false;
declare function typeOf<Actual>(
  value: Actual,
): { is<Expected>(proof: Same<Actual, Expected>): void };
declare const signal: AbortSignal;
type User = { name: string };

const SendEmail = defineMessage<{ to: string }>("email.send");
const GetUser: MessageType<{ id: string }, User> = defineMessage<{ id: string }, User>("user.get");
const Tick = defineMessage("tick");
const Log = defineMessage<string, void>("log");
const schema = z.object({ count: z.string().transform(Number) }) satisfies StandardSchema;
const PlaceOrder = defineMessage("order.place", { schema }).returns<number>();
const Tenant = defineStamp<string>("tenant", { local: true });
const lines: string[] = [];

const builder = new MessengerBuilder({ logger: console })
  .transport("jobs", memoryTransport(), {
    retry: { maxRetries: 3, delay: "1s", multiplier: 2, maxDelay: "5m", jitter: 0.1 },
  })
  .transport("far", "memory://", { via: "jobs", retry: (_, attempt) => attempt < 3 && "1s" })
  .bus("commands", { kind: "command", middleware: ["logging"], atomic: true })
  .sender("mail", (envelope, { signal }) => [envelope.id, signal.aborted])
  .receiver("rows", async function* ({ signal }) {
    if (!signal.aborted) yield* [Tick(), Log("a")];
  })
  .message(Tick)
  .route(SendEmail, "jobs")
  .route("email.*", ["jobs", null])
  .handle(SendEmail, async ({ to }, context) => {
    await context.dispatch(Log(to), { signal: context.signal });
  })
  .handle(GetUser, ({ id }) => Promise.resolve({ name: id }), {
    name: "a",
    bus: "commands",
    fromTransport: "jobs",
    timeout: "1s",
  })
  .handle(PlaceOrder, { handle: ({ count }) => count })
  .handle(Tick, (_, { defer }) => defer(Log("a"), { delay: 5 }))
  .handle(Log, () => {})
  .handle(Log, (line) => lines.push(line))
  .handle(Log, (line) => Promise.resolve(line))
  .use((envelope, next) => next(envelope.with(Tenant("acme"))))
  .on("failed", ({ envelope, error, willRetry }) => [envelope.id, error, willRetry]);

export function register<P, R>(type: MessageType<P, R>, handler: Handler<P, R>): void {
  builder.handle(type, handler);
}

await using messenger = builder.build();
const sent = await messenger.dispatch(SendEmail({ to: "a" }), {
  delay: "5s",
  stamps: [Tenant("a")],
  signal,
  bus: "commands",
});
typeOf(sent.message.data).is<{ to: string }>(true);
typeOf(sent.last(Tenant)).is<string | undefined>(true);
typeOf(sent.without(Tenant).all(Tenant)).is<string[]>(true);
typeOf(await messenger.ask(GetUser({ id: "7" }))).is<User>(true);
typeOf(await messenger.bus("commands").ask(new Envelope(PlaceOrder({ count: "1" })))).is<number>(
  true,
);
typeOf((await messenger.run({ signal, concurrency: 8 })).handled).is<number>(true);
await messenger.dispatchAll([Tick(), Log("a"), GetUser({ id: "7" })]);
typeOf((await messenger.dispatchAll([Log("a")]))[0]!.message.data).is<string>(true);
await messenger.dispatchAll([Tick(), new Envelope(Log("a")), sent]);

// @ts-expect-error: wrong payload
SendEmail({ to: 1 });
// @ts-expect-error: no payload
SendEmail();
// @ts-expect-error: the schema's output in place of its input
PlaceOrder({ count: 1 });
// @ts-expect-error: a handler of another payload
builder.handle(SendEmail, (_: { id: string }) => {});
// @ts-expect-error: wrong result
builder.handle(GetUser, () => Promise.resolve("name"));
// @ts-expect-error: no result
builder.handle(GetUser, () => {});
// @ts-expect-error: wrong stamp value
Tenant(1);
// @ts-expect-error: a kind of stamp in place of a stamp
sent.with(Tenant);
// @ts-expect-error: unknown event
builder.on("faild", () => {});
// @ts-expect-error: a member of another event
messenger.on("sent", ({ willRetry }) => willRetry);
// @ts-expect-error: unknown option
messenger.dispatch(Tick(), { dealy: 1 });
// @ts-expect-error: a type in place of a message
messenger.dispatch(Tick);
// @ts-expect-error: a middleware that returns no envelope
builder.use(async (envelope, next) => void await next(envelope));

// Two types may share a payload, so a false answer from is() rules nothing out.
const Created = defineMessage<{ id: string }>("created");
const Deleted = defineMessage<{ id: string }>("deleted");
for (const one of [Created({ id: "a" }), Deleted({ id: "b" })]) {
  if (!Created.is(one)) one.data.id satisfies string;
}
for (const one of [Created({ id: "a" }), SendEmail({ to: "b" })]) {
  if (Created.is(one)) one.data.id satisfies string;
}
