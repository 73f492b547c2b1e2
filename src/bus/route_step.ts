import type { Envelope } from "../message/envelope.ts";
import {
  DedupKeyStamp,
  DelayStamp,
  ReceivedStamp,
  TransportNamesStamp,
} from "../message/stamps.ts";
import { parseDuration } from "../shared/duration.ts";
import { ConfigError } from "../shared/errors.ts";
import { quote } from "../shared/text.ts";
import type { Pass } from "./pass.ts";
import { NO_ROUTE, resolveRoute } from "./routing.ts";
import type { Route } from "./wiring.ts";

/** Where one pass takes an envelope. */
export function routeOf({ origin, bus, plan, wiring, bare }: Pass, envelope: Envelope): Route {
  if (origin.transport !== undefined || origin.asking || bus.kind === "query") return NO_ROUTE;
  if (envelope === bare) return plan.route;
  const names = envelope.last(TransportNamesStamp);
  if (names) return resolveRoute(envelope.message.type, [names].flat(), wiring.channels);
  return envelope.last(ReceivedStamp) ? NO_ROUTE : plan.route;
}

/** Says why, for the debug log. */
export function explainRoute({ origin, plan }: Pass, route: Route): string {
  if (origin.transport !== undefined) return `received from ${quote(origin.transport)}`;
  if (route === NO_ROUTE) {
    return `${route === plan.route ? "no route matched" : "it is not routed"}, so it runs inline`;
  }
  const names = route.targets.map((target) => quote(target.name));
  const reason = route === plan.route ? `route ${quote(route.pattern)}` : "its TransportNamesStamp";
  return `${reason} sends it to ${[...names, ...route.inline ? ["inline"] : []].join(", ")}`;
}

/** What only a queue can do must not be ignored. */
export function checkInline(envelope: Envelope): void {
  const delay = envelope.last(DelayStamp);
  const delayed = delay !== undefined && parseDuration(delay) > 0;
  if (!delayed && (envelope.last(DedupKeyStamp) === undefined || envelope.last(ReceivedStamp))) {
    return;
  }
  const doing = `${delayed ? "delay" : "deduplicate"} ${quote(envelope.message.type)}`;
  const reason = envelope.last(ReceivedStamp)
    ? "a received envelope is not routed again; dispatch its message"
    : "it runs inline; route it to a queue";
  throw new ConfigError(`Cannot ${doing}: ${reason}`);
}
