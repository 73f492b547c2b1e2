import { takingFrom } from "../../src/bus/routing.ts";
import { WIRING, type Wiring } from "../../src/bus/wiring.ts";
import type { Messenger } from "../../src/config/messenger.ts";
import { matches, patternText } from "../../src/message/pattern.ts";
import { quote } from "../../src/shared/text.ts";
import type { WebhookOptions } from "./webhook_options.ts";

/** An event that no handler takes is a success, so a wrong `fromTransport` would go unseen. */
export function warnOfMissedHandlers(
  messenger: Messenger & { [WIRING]?: Wiring },
  name: string,
  { accept, into }: WebhookOptions<never>,
): void {
  const from = into ?? name;
  const patterns = [accept].flat().map(patternText);
  for (const [type, { handlers }] of messenger[WIRING]?.types ?? []) {
    if (!patterns.some((pattern) => matches(pattern, type))) continue;
    const all = [...handlers.values()].flat();
    if (takingFrom(from, all).length > 0) continue;
    // The handlers of what goes into a queue may well be in another program.
    if ((into === undefined ? all : takingFrom(name, all)).length > 0) {
      messenger.logger.warn?.(
        `No handler of ${quote(type)} will run for webhook route ${quote(name)}: ` +
          `its messages come from ${quote(from)}, so use that as the fromTransport`,
      );
    }
  }
}
