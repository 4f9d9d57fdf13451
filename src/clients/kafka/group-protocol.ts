// What members and their leader tell each other. The outer shape is that of Kafka's consumer protocol, so that its
// tools can show who reads what; ours is the JSON in the user data. Members of different releases must agree on it.
import type { Claim, Share } from './assignor.js';
import { array, bytes, decode, encode, int16, int32, list, string, struct } from './protocol/schema.js';
import { byTopic } from './topic-partition.js';

export const protocolName = (byNumber: boolean): string => (byNumber ? 'microbatch-by-number-1' : 'microbatch-1');

/** `request` is new for each join, and comes back with the share that answers it. */
export type Tagged<T> = T & { readonly request: string };

/** `final` says that no partition of the whole group is on its way. A leader of an earlier release leaves it out. */
export type SentShare = Tagged<Share> & { readonly final?: boolean; readonly run?: string };

const Subscription = struct({ version: int16, topics: array(string), userData: bytes });
const Assignment = struct({
  version: int16,
  topics: list({ name: string, partitions: array(int32) }),
  userData: bytes,
});

export function encodeClaim(claim: Tagged<Claim>): Buffer {
  const topics = claim.topics.map(([topic]) => topic);
  return encode(Subscription, { topics, userData: Buffer.from(JSON.stringify(claim)) });
}

export function decodeClaim(bytes: Buffer): Tagged<Claim> {
  return JSON.parse(String(decode(Subscription, bytes).userData)) as Tagged<Claim>;
}

export function encodeShare({ partitions, ...rest }: SentShare): Buffer {
  const topics = byTopic(partitions, ({ partition }) => partition);
  return encode(Assignment, { topics, userData: Buffer.from(JSON.stringify(rest)) });
}

export function decodeShare(bytes: Buffer | null): SentShare | undefined {
  if (!bytes?.length) return undefined;
  const { topics, userData } = decode(Assignment, bytes);
  const partitions = topics.flatMap(({ name, partitions }) =>
    partitions.map((partition) => ({ topic: name, partition })),
  );
  return { ...(JSON.parse(String(userData)) as SentShare), partitions };
}
