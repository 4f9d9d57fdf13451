// The SASL mechanisms of kafkajs. They have the interface that it documents for mechanisms of your own, but it does
// not export them, which is why package.json pins its exact version.
import type { Mechanism, SASLOptions } from 'kafkajs';
// @ts-expect-error -- typed below
import aws from 'kafkajs/src/broker/saslAuthenticator/awsIam.js';
// @ts-expect-error -- typed below
import oauthBearer from 'kafkajs/src/broker/saslAuthenticator/oauthBearer.js';
// @ts-expect-error -- typed below
import plain from 'kafkajs/src/broker/saslAuthenticator/plain.js';
// @ts-expect-error -- typed below
import scram256 from 'kafkajs/src/broker/saslAuthenticator/scram256.js';
// @ts-expect-error -- typed below
import scram512 from 'kafkajs/src/broker/saslAuthenticator/scram512.js';

export const MECHANISMS: Record<string, (sasl: SASLOptions) => Mechanism['authenticationProvider']> = {
  AWS: aws,
  OAUTHBEARER: oauthBearer,
  PLAIN: plain,
  'SCRAM-SHA-256': scram256,
  'SCRAM-SHA-512': scram512,
};
