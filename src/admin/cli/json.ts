import { isBytes, isMap, isSet } from '../../common/kinds.js';

/** JSON that also shows the saved values which it has no form for: as text, or as lists. */
export function toJson(value: unknown, indent?: number): string {
  return JSON.stringify(
    value,
    function (this: Record<string, unknown>, name, converted: unknown) {
      const item = this[name];
      if (isBytes(item)) return { base64: Buffer.from(item).toString('base64') };
      if (item instanceof ArrayBuffer) return { base64: Buffer.from(item).toString('base64') };
      if (isMap(item) || isSet(item) || ArrayBuffer.isView(item)) return [...(item as Iterable<unknown>)];
      if (typeof item === 'bigint' || (typeof item === 'number' && !Number.isFinite(item))) return String(item);
      return converted;
    },
    indent,
  );
}
