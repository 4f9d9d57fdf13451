/**
 * Makes `new make(…)` give plain objects, for use in place of a literal where messages are built.
 *
 * V8 watches what each literal makes. If a collection finds a hundred of them and nearly all alive, as it may in the
 * first chunk, it puts all later ones straight into the old generation, where each keeps its parts alive for long. That
 * makes decoding take half as long again for the rest of the run. It does not watch constructors.
 */
export function plainClass<T, A extends unknown[]>(make: (this: T, ...parts: A) => void): new (...parts: A) => T {
  make.prototype = Object.prototype;
  return make as never;
}
