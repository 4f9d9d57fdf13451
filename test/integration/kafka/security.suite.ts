import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import kafkajs from 'kafkajs';
import { Subject } from 'rxjs';
import { foreachBatch, memoryCheckpoint } from 'rxjs-microbatch';
import { kafkaSink, kafkaStream } from 'rxjs-microbatch/kafka';
import { HOST } from '../../services/ports.js';
import { run } from '../../services/run.js';
import { createTopic, produce, topicWith, uniqueName, withAdmin } from '../../support/kafka.js';
import { until } from '../../support/until.js';
import { drain, failure, numbers, settledValues, testJob } from './jobs.js';

const PASSWORD = 'test-only';
const SCRAMS = ['scram-sha-256', 'scram-sha-512'];
/** The one user that has only the rights that it is given. */
const LIMITED = 'limited';
const login = (module: string, options = '') => `org.apache.kafka.common.security.${module} required ${options};`;

/** What a broker needs for listeners with SCRAM, OAuth and mutual TLS. One certificate serves both it and its clients. */
export async function secured() {
  const folder = mkdtempSync(join(tmpdir(), 'microbatch-keys-'));
  const file = join(folder, 'keys.p12');
  const store = ['-keystore', file, '-storepass', PASSWORD, '-alias', 'broker'];
  await run('keytool', ['-genkeypair', '-keyalg', 'EC', '-dname', 'CN=broker', '-ext', `san=ip:${HOST}`, ...store]);
  const stores = ['keystore', 'truststore'].flatMap((kind) => [
    [`ssl.${kind}.location`, file],
    [`ssl.${kind}.password`, PASSWORD],
    [`ssl.${kind}.type`, 'PKCS12'],
  ]);
  return {
    ca: await run('keytool', ['-exportcert', '-rfc', ...store]),
    identity: { pfx: readFileSync(file), passphrase: PASSWORD },
    listeners: { SCRAM: 'SASL_SSL', OAUTH: 'SASL_PLAINTEXT', MUTUAL: 'SSL' },
    format: SCRAMS.flatMap((name) => ['--add-scram', `${name.toUpperCase()}=[name=tester,password=${PASSWORD}]`]),
    config: {
      ...Object.fromEntries(stores),
      ...Object.fromEntries(
        SCRAMS.map((name) => [`listener.name.scram.${name}.sasl.jaas.config`, login('scram.ScramLoginModule')]),
      ),
      'authorizer.class.name': 'org.apache.kafka.metadata.authorizer.StandardAuthorizer',
      'super.users': 'User:ANONYMOUS;User:tester;User:CN=broker',
      'listener.name.mutual.ssl.client.auth': 'required',
      'listener.name.scram.sasl.enabled.mechanisms': SCRAMS.join().toUpperCase(),
      'listener.name.oauth.sasl.enabled.mechanisms': 'OAUTHBEARER',
      'listener.name.oauth.oauthbearer.sasl.jaas.config': login(
        'oauthbearer.OAuthBearerLoginModule',
        'unsecuredLoginStringClaim_sub="broker"',
      ),
      'listener.name.oauth.oauthbearer.connections.max.reauth.ms': 1500,
    },
    remove: () => rmSync(folder, { recursive: true, force: true }),
  };
}

/** An unsigned token, which is what the broker takes by default. */
function token(seconds = 600, sub = 'tester') {
  const now = Math.floor(Date.now() / 1000);
  const parts = [{ alg: 'none' }, { sub, iat: now - 1200, exp: now + seconds }];
  return { value: `${parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.')}.` };
}

export function security(rig: () => { kafka; secrets }) {
  const plain = () => rig().kafka.address;
  const at = (listener: string) => rig().kafka.listeners[listener];

  async function expectCopy(access) {
    const [from, topic] = [await topicWith(plain(), numbers(10)), await createTopic(plain())];
    const { job } = testJob({ checkpoint: memoryCheckpoint() });
    const stream = kafkaStream(job, { ...access, topics: from, startingOffsets: 'earliest', until: 'end' });
    await job.run(stream.pipe(kafkaSink({ ...access, topic, name: 'out', message: ({ value }) => ({ value }) })));
    expect(await settledValues(plain(), topic)).toEqual(numbers(10));
  }
  const refusal = (access) => expect(drain({ ...access, topics: 'any', connectTimeout: 1000 })).rejects;

  test.each(SCRAMS)('%s over TLS', async (mechanism) => {
    const sasl = { mechanism, username: 'tester', password: PASSWORD };
    const access = { brokers: at('SCRAM'), ssl: { ca: rig().secrets.ca }, sasl };
    await expectCopy(access);
    await refusal({ ...access, sasl: { ...sasl, password: 'wrong' } }).toMatchObject(failure('AUTHENTICATION_FAILED'));
  });

  test('mutual TLS', async () => {
    const { ca, identity } = rig().secrets;
    await expectCopy({ brokers: at('MUTUAL'), ssl: { ca, ...identity } });
    await refusal({ brokers: at('MUTUAL'), ssl: { ca } }).toMatchObject(failure('CONNECTION_FAILED', 'ssl'));
    await refusal({ brokers: at('MUTUAL'), ssl: true }).toMatchObject(failure('CONNECTION_FAILED', /self.signed/));
  });

  test('OAuth, with an expired token and a provider that never answers well', async () => {
    const access = (oauthBearerProvider) => ({
      brokers: at('OAUTH'),
      sasl: { mechanism: 'oauthbearer', oauthBearerProvider },
    });
    await expectCopy(access(async () => token()));
    await refusal(access(async () => token(-600))).toMatchObject(failure('AUTHENTICATION_FAILED', 'invalid_token'));
    await refusal(access(() => Promise.reject(new Error('503')))).toMatchObject(
      failure('AUTHENTICATION_FAILED', '503'),
    );
  });

  test('a token provider that fails when a session is renewed is asked again', async () => {
    const topic = await createTopic(plain());
    let failures = 0;
    const oauthBearerProvider = async () => (failures > 0 && failures-- ? Promise.reject(new Error('503')) : token());
    const sasl = { mechanism: 'oauthbearer', oauthBearerProvider } as const;
    const { job, progress } = testJob({ checkpoint: memoryCheckpoint() });
    const input = new Subject<string>();
    const done = job.run(
      job
        .stream(input)
        .pipe(kafkaSink({ brokers: at('OAUTH'), sasl, topic, name: 'out', message: (value) => ({ value }) })),
    );
    let sent = 0;
    const send = () => input.next(String(sent++));
    await until(() => (send(), progress.some(({ records }) => records > 0)), { every: 50 });
    failures = 3;
    await Promise.race([done, until(() => (send(), failures === 0), { every: 50 })]);
    input.complete();
    await done;
    expect(await settledValues(plain(), topic)).toEqual(numbers(sent));
  });

  describe("kafkaSink's rights", () => {
    const { AclResourceTypes, AclOperationTypes, AclPermissionTypes, ResourcePatternTypes } = kafkajs;
    /** Those of docs/kafka.md. */
    const RIGHTS = ['WRITE TRANSACTIONAL_ID', 'READ GROUP', 'WRITE TOPIC', 'READ TOPIC'];

    /** Gives or takes rights to all that starts with `prefix`, and waits until the broker goes by that. */
    function allow(allowed: boolean, prefix: string, rights: string[]) {
      const common = {
        resourceName: prefix,
        resourcePatternType: ResourcePatternTypes.PREFIXED,
        principal: `User:${LIMITED}`,
        host: '*',
        permissionType: AclPermissionTypes.ALLOW,
      };
      const acl = rights
        .map((right) => right.split(' '))
        .map(([may, what]) => ({ ...common, operation: AclOperationTypes[may], resourceType: AclResourceTypes[what] }));
      return withAdmin(plain(), async (admin) => {
        await (allowed ? admin.createAcls({ acl }) : admin.deleteAcls({ filters: acl }));
        for (const one of acl)
          await until(async () => (await admin.describeAcls(one)).resources.length === Number(allowed));
      });
    }

    /** A copy from one topic to another, whose name also serves as the prefix. `after` runs once a batch is written. */
    async function copier() {
      const [from, topic] = [await topicWith(plain(), numbers(10)), await createTopic(plain())];
      const settings = { name: uniqueName('job'), checkpoint: memoryCheckpoint() };
      const sasl = { mechanism: 'oauthbearer', oauthBearerProvider: async () => token(600, LIMITED) } as const;
      const reading = {
        brokers: plain(),
        topics: from,
        groupId: false,
        startingOffsets: 'earliest',
        until: 'end',
      } as const;
      function copy({ transactionalIdPrefix = `${topic}.`, after = (batch): unknown => void batch } = {}) {
        const { job, warnings } = testJob(settings);
        const writing = { brokers: at('OAUTH'), sasl, topic, name: 'out', transactionalIdPrefix };
        const sink = kafkaSink({ ...writing, message: ({ value }) => ({ value }) });
        return job.run(kafkaStream(job, reading).pipe(sink, foreachBatch(after))).then(() => warnings);
      }
      return { from, topic, copy };
    }
    const after = (batch) => batch.isEmpty() || Promise.reject(new Error('crash'));

    test('a replay under a new prefix needs the right to the old group, and then writes nothing twice', async () => {
      const { from, topic, copy } = await copier();
      const old = uniqueName('old');
      await allow(true, topic, RIGHTS);
      await allow(true, old, RIGHTS);
      await copy({ transactionalIdPrefix: old });
      await produce(plain(), from, ['10']);
      await expect(copy({ transactionalIdPrefix: old, after })).rejects.toThrow('crash');
      await allow(false, old, RIGHTS);
      await expect(copy()).rejects.toMatchObject(failure('AUTHENTICATION_FAILED', 'may no longer read the group'));
      await allow(true, old, ['READ GROUP']);
      expect(await copy()).toEqual([]);
      expect(await settledValues(plain(), topic)).toEqual(numbers(11));
    });

    test.each([
      ['WRITE TRANSACTIONAL_ID', /TRANSACTIONAL_ID_AUTHORIZATION_FAILED.*Write/],
      ['READ GROUP', /GROUP_AUTHORIZATION_FAILED.*Read/],
      ['WRITE TOPIC', /TOPIC_AUTHORIZATION_FAILED.*Write/],
      ['READ TOPIC', /TOPIC_AUTHORIZATION_FAILED.*Read/],
    ])('without %s the job fails and says so, and with it each record is written once', async (missing, message) => {
      const { topic, copy } = await copier();
      await allow(
        true,
        topic,
        RIGHTS.filter((right) => right !== missing),
      );
      await expect(copy()).rejects.toMatchObject(failure('AUTHENTICATION_FAILED', message));
      expect(await settledValues(plain(), topic)).toEqual([]);
      await allow(true, topic, [missing]);
      await expect(copy({ after })).rejects.toThrow('crash');
      expect(await copy()).toEqual([]);
      expect(await settledValues(plain(), topic)).toEqual(numbers(10));
    });
  });
}
