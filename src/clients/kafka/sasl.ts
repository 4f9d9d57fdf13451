import type { AuthenticationProviderArgs, Logger, Mechanism, SASLOptions } from 'kafkajs';
import { MicroBatchError, messageOf } from '../../common/errors.js';
import { CredentialsError, TokenRefusal } from './errors.js';
import { type Address, labelOf } from './options.js';
import { SaslAuthenticate, SaslHandshake } from './protocol/cluster-apis.js';
import { type Api, bytes, decode, encode, type Sparse } from './protocol/schema.js';

type Call = <Q, R>(api: Api<Q, R>, request: Sparse<Q>) => Promise<R>;

const silent: Logger = { namespace: () => silent, setLogLevel() {}, debug() {}, info() {}, warn() {}, error() {} };

/** Logs in on a new connection. Gives the milliseconds for which the broker will accept it, or 0 for no limit. */
export async function logIn(call: Call, address: Address, sasl: SASLOptions): Promise<number> {
  // Loaded here, because they `require` Node's modules, which a bundle in ES module format cannot do unaided.
  const { MECHANISMS } = await import('./kafkajs.js');
  const mechanism = sasl.mechanism.toUpperCase();
  const Refusal = mechanism === 'OAUTHBEARER' ? TokenRefusal : MicroBatchError;
  const refusal = (why: string) =>
    new Refusal(
      'AUTHENTICATION_FAILED',
      `The Kafka broker ${labelOf(address)} refused the credentials: ${why.replace(/\.$/, '')}. Check the sasl option.`,
    );
  const { errorCode, mechanisms } = await call(SaslHandshake, { mechanism });
  if (errorCode !== 0) throw refusal(`it takes ${mechanisms.join(', ') || 'no SASL'}, and not ${mechanism}`);

  let lifetime = 0;
  // A mechanism wraps whatever goes wrong in an error of its own, which hides a broken connection.
  let failure: unknown;
  const exchange: AuthenticationProviderArgs['saslAuthenticate'] = async ({ request, response }) => {
    const authBytes = decode(bytes, await request.encode());
    const reply = await call(SaslAuthenticate, { authBytes }).catch((error) => Promise.reject((failure = error)));
    if (reply.errorCode !== 0) throw (failure = refusal(reply.errorMessage));
    // A token is refused with a challenge that says why (RFC 7628), and no error code.
    if (mechanism === 'OAUTHBEARER' && !response && reply.authBytes.length > 0) {
      throw (failure = refusal(String(reply.authBytes)));
    }
    lifetime = reply.sessionLifetimeMs;
    return response?.parse(await response.decode(encode(bytes, reply.authBytes)));
  };

  // kafkajs's mechanisms write into their options, so they get a copy.
  const provider = (sasl as Partial<Mechanism>).authenticationProvider ?? MECHANISMS[mechanism]({ ...sasl });
  try {
    await provider({ ...address, logger: silent, saslAuthenticate: exchange }).authenticate();
  } catch (cause) {
    if (failure) throw failure;
    if ((cause as Error | undefined)?.name === 'KafkaJSSASLAuthenticationError') throw refusal(messageOf(cause));
    throw new CredentialsError(`the provider of ${mechanism} credentials failed: ${messageOf(cause)}`, { cause });
  }
  return lifetime;
}
