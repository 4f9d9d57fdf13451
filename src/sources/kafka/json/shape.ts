import { isPlainObject } from '../../../common/kinds.js';

/** The only part of a message that goes into generated code is a name that matches this. */
const PLAIN_NAME = /^[\p{L}_$@][\p{L}\p{N}_$@. -]{0,63}$/u;
const MAX_FIELDS = 128;
/** Each is a bit of a number. */
const MAX_OPTIONAL = 48;
const MAX_VARIANTS = 16;
const MAX_DEPTH = 12;

export interface Field {
  readonly name: string;
  readonly shape: Shape;
  optional: boolean;
}

/** What has been seen at one place in a stream's messages. A string, number, boolean or null may stand anywhere. */
export class Shape {
  /** Every object seen here had some of these, in this order. A name that has come in two orders is here twice. */
  fields: Field[] | undefined;
  /** The first few choices of them that were seen. */
  variants: Field[][] = [];
  /** What the arrays seen here held. */
  items: Shape | undefined;
  /** It has no shape worth learning, as when an object's names are data. */
  irregular = false;

  /** How many places there are at and below this one. */
  get size(): number {
    return (this.fields ?? []).reduce((sum, { shape }) => sum + shape.size, 1 + (this.items?.size ?? 0));
  }

  /** Widens the shape to fit the value, and says whether it had to. */
  add(value: unknown, depth = 0): boolean {
    if (this.irregular || typeof value !== 'object' || value === null) return false;
    if (depth === MAX_DEPTH) return this.giveUp();
    if (isPlainObject(value)) return this.addObject(value, depth);
    let widened = !this.items;
    this.items ??= new Shape();
    for (const item of value as unknown[]) widened = this.items.add(item, depth + 1) || widened;
    return widened;
  }

  private addObject(object: Record<string, unknown>, depth: number): boolean {
    const names = Object.keys(object);
    if (names.length > MAX_FIELDS) return this.giveUp();
    const first = !this.fields;
    const fields = (this.fields ??= []);
    const present: Field[] = [];
    let widened = first;
    let next = 0;
    for (const name of names) {
      let at = next;
      while (at < fields.length && fields[at].name !== name) at++;
      if (at === fields.length) {
        if (!PLAIN_NAME.test(name) || name in Object.prototype) return this.giveUp();
        fields.splice((at = next), 0, { name, shape: new Shape(), optional: !first });
        widened = true;
      }
      present.push(fields[at]);
      widened = fields[at].shape.add(object[name], depth + 1) || widened;
      next = at + 1;
    }
    for (const field of fields) if (!field.optional && !present.includes(field)) widened = field.optional = true;
    if (widened && fields.filter(({ optional }) => optional).length > MAX_OPTIONAL) return this.giveUp();

    const same = (variant: Field[]) => variant.length === present.length && variant.every((f, n) => f === present[n]);
    if (this.variants.length < MAX_VARIANTS && !this.variants.some(same)) this.variants.push(present);
    return widened;
  }

  private giveUp(): true {
    this.fields = this.items = undefined;
    this.variants = [];
    return (this.irregular = true);
  }
}
