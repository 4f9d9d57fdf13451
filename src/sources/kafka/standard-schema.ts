import { isPromiseLike } from '../../common/kinds.js';

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

type Verdict<T> = { readonly value: T; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

/** The part of the Standard Schema interface that is used here. zod, Valibot and ArkType all have it. */
export interface StandardSchema<T> {
  readonly '~standard': {
    readonly validate: (value: unknown) => Verdict<T> | Promise<Verdict<T>>;
  };
}

const MAX_ISSUES = 5;

export const isStandardSchema = (value: unknown): value is StandardSchema<unknown> =>
  typeof (value as Partial<StandardSchema<unknown>> | null)?.['~standard']?.validate === 'function';

/** What the schema makes of the value, or a Promise of that. The error's `cause` is the list of issues. */
export function validate(schema: StandardSchema<unknown>, value: unknown): unknown {
  const verdict = schema['~standard'].validate(value);
  return isPromiseLike(verdict) ? Promise.resolve(verdict).then(accepted) : accepted(verdict);
}

function accepted(verdict: Verdict<unknown>): unknown {
  if (!verdict.issues) return verdict.value;
  const { issues } = verdict;
  const reasons = Array.from(issues.slice(0, MAX_ISSUES), ({ path = [], message }) => {
    const keys = Array.from(path, (step) => String(typeof step === 'object' ? step.key : step));
    return keys.length === 0 ? message : `${keys.join('.')}: ${message}`;
  });
  if (issues.length > MAX_ISSUES) reasons.push(`and ${issues.length - MAX_ISSUES} more`);
  throw new Error(`it fails the schema (${reasons.join('; ')})`, { cause: issues });
}
