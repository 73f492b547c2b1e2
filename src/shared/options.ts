import { ConfigError } from "./errors.ts";
import { suggest } from "./nearest.ts";
import { quote } from "./text.ts";

/** The sentence for a name that is not among the known ones. */
export function unknownName(kind: string, name: string, known: Iterable<string>): string {
  const names = [...known];
  const fix = names.length > 0
    ? `use one of ${names.slice(0, 12).map(quote).join(", ")}`
    : "register it first";
  return `unknown ${kind} ${quote(name)}; ${suggest(name, names, fix)}`;
}

/** Refuses options that hold a key outside `known`, a list split by spaces: a typo is not ignored. */
export function checkKeys(options: object, known: string, what: string): void {
  // It has no keys of its own, and would pass for empty options.
  if (options instanceof AbortSignal) {
    throw new ConfigError(`Cannot read ${what}: pass a signal as { signal }`);
  }
  const keys = known.split(" ");
  const unknown = Object.keys(options).filter((key) => !keys.includes(key));
  if (unknown.length === 0) return;
  throw new ConfigError(
    unknown.map((key) => `Cannot read ${what}: ${unknownName("option", key, keys)}`),
  );
}
