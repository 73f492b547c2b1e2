import { Envelope } from "../message/envelope.ts";
import { ConfigError, errorText } from "../shared/errors.ts";
import { quote } from "../shared/text.ts";
import { commit } from "./commit.ts";
import { Call, middlewareContext } from "./context.ts";
import type { Pass } from "./pass.ts";
import { planFor } from "./routing.ts";
import type { Middleware, MiddlewareContext } from "./types.ts";

type Step = (pass: Pass, envelope: Envelope) => Promise<Envelope>;

/** Runs a bus's middleware around `core`, then what was deferred, then the `onEnd` callbacks. */
export async function runMiddleware(pass: Pass, envelope: Envelope, core: Step): Promise<Envelope> {
  let failure: { error: unknown } | undefined;
  try {
    return await commit(pass, await runChain(pass, envelope, core), envelope);
  } catch (error) {
    failure = { error };
    throw error;
  } finally {
    if (pass.onEnd) await tellEnd(pass, failure);
  }
}

async function runChain(pass: Pass, first: Envelope, core: Step): Promise<Envelope> {
  const call = new Call(pass, first);
  const context = middlewareContext(pass, call);
  const step = async (index: number, envelope: Envelope): Promise<Envelope> => {
    if (!(envelope instanceof Envelope)) throw misuse(index - 1, "pass an envelope to next()");
    const middleware = pass.bus.middleware[index];
    if (middleware) {
      const result = await callMiddleware(middleware, envelope, (e) => step(index + 1, e), context);
      if (result instanceof Envelope) return result;
      throw misuse(index, "return an envelope, such as the result of next()");
    }
    if (envelope.message !== pass.checked) {
      pass.plan = planFor(pass.wiring, envelope.message);
      await pass.check(envelope.message);
    }
    // A middleware may call next() again after a rollback, and then nothing has succeeded yet.
    if (pass.bus.atomic && entered++ > 0) pass.progress = new Map(atStart);
    return await core(pass, envelope);
  };
  const misuse = (index: number, fix: string) =>
    new ConfigError(`Middleware ${index + 1} of bus ${quote(pass.bus.name)} must ${fix}`);
  const atStart = pass.progress && [...pass.progress];
  let entered = 0;
  try {
    return await step(0, first);
  } finally {
    const deferred = call.end();
    if (deferred) pass.record(call, deferred);
  }
}

/** A middleware that does not await `next` must not succeed, and so ack, ahead of the handlers. */
async function callMiddleware(
  middleware: Middleware,
  envelope: Envelope,
  rest: (envelope: Envelope) => Promise<Envelope>,
  context: MiddlewareContext,
): Promise<Envelope> {
  /** The latest call of `next`, until it has settled. An earlier one was given up on. */
  let unsettled: Promise<Envelope> | undefined;
  const next = (envelope: Envelope) => {
    const running: Promise<Envelope> = unsettled = rest(envelope).finally(() => {
      if (unsettled === running) unsettled = undefined;
    });
    return running;
  };
  const result = await middleware(envelope, next, context);
  if (unsettled) await unsettled;
  return result;
}

async function tellEnd(pass: Pass, failure: { error: unknown } | undefined): Promise<void> {
  for (const callback of pass.onEnd!) {
    try {
      await callback(failure);
    } catch (error) {
      pass.wiring.log.error?.(`A middleware's onEnd callback threw: ${errorText(error)}`);
    }
  }
}
