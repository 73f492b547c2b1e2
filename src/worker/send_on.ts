import { DispatchError } from "../bus/errors.ts";
import type { FailureRecord } from "../bus/failure_record.ts";
import { canSend } from "../bus/routing.ts";
import { type Parcel, transmit } from "../bus/transmit.ts";
import type { Channel, Wiring } from "../bus/wiring.ts";
import type { CallControl } from "../queue/lease.ts";
import type { QueueMessage } from "../queue/queue_message.ts";
import type { SendOptions } from "../queue/transport.ts";
import type { Clock } from "../shared/clock.ts";
import { withDeadline } from "../shared/deadline.ts";
import { UnrecoverableError } from "../shared/errors.ts";
import type { Awaitable } from "../shared/promises.ts";
import { quote } from "../shared/text.ts";
import { decode, replayCopy } from "./copies.ts";

/** The channel that a stored message names as its target. */
export function storedTarget({ channels }: Wiring, name: string): Channel {
  const target = channels.get(name);
  if (target && canSend(target)) return target;
  throw new UnrecoverableError(
    `Cannot forward to ${quote(name)}: no such target is registered here; add it, then replay`,
    { code: "UNKNOWN_TARGET" },
  );
}

/** Makes one attempt to hand a stored message to a channel, within the channel's time limit. */
export async function sendOn(
  { clock }: Wiring,
  target: Channel,
  parcel: Parcel,
  { signal, ...options }: SendOptions,
): Promise<void> {
  await inTime(
    clock,
    target,
    signal,
    (control) => transmit(target, [parcel], { clock, ...options, signal: control.signal }, control),
  );
  const { fault, envelope } = parcel;
  if (fault) throw new DispatchError([{ ...fault, index: 0, envelope, transport: target.name }]);
}

/** Sends a failed message to where it came from, or was going, with fresh attempts. */
export async function sendBack(
  wiring: Wiring,
  target: Channel,
  failed: QueueMessage,
  record: FailureRecord | undefined,
  signal?: AbortSignal,
): Promise<void> {
  const { clock } = wiring;
  const message = replayCopy(wiring, target, failed, record);
  const options = {
    clock,
    signal,
    source: record?.source,
    routingKey: record?.unsent?.routingKey,
    orderingKey: record?.orderingKey,
    delay: Math.max(0, (record?.unsent?.due ?? 0) - clock.now()),
  };
  const { transport } = target;
  if (transport.send) {
    // With no envelope: a queue also takes back what cannot be decoded.
    await inTime(
      clock,
      target,
      signal,
      ({ signal }) => transport.send!([message], { ...options, signal }),
    );
  } else {
    await sendOn(wiring, target, { envelope: decode(wiring, target, message), message }, options);
  }
}

function inTime(
  clock: Clock,
  { name, timeout }: Channel,
  signal: AbortSignal | undefined,
  send: (control: CallControl) => Promise<void>,
): Awaitable<void> {
  return withDeadline(send, { what: `Forwarding to ${quote(name)}`, timeout, clock, signal });
}
