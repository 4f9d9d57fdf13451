import { GroupMember } from '../../../src/clients/kafka/group-member.js';
import { Code } from '../../../src/clients/kafka/protocol/codes.js';
import { MicroBatchError } from '../../../src/common/errors.js';
import { until } from '../../support/until.js';
import { brokerWith, clientOf } from './rig.js';

/** A group of static members with one instance id, which goes to whichever asked last. */
async function rig() {
  const group = { holder: undefined, joins: 0, owner: undefined, beforeHeartbeat: undefined };
  const check = ({ memberId }) =>
    memberId === group.holder ? 0 : group.holder ? Code.FENCED_INSTANCE_ID : Code.UNKNOWN_MEMBER_ID;
  const broker = await brokerWith({
    JoinGroup({ memberId, protocols: [{ metadata }] }) {
      memberId ||= group.holder = `m${++group.joins}`;
      const members = [{ memberId, metadata }];
      return { errorCode: check({ memberId }), generationId: group.joins, memberId, leader: memberId, members };
    },
    SyncGroup: (request) => ({ errorCode: check(request), assignment: request.assignments[0].assignment }),
    Heartbeat: async (request) => (await group.beforeHeartbeat?.(), { errorCode: check(request) }),
    OffsetCommit: (request) => ({
      topics: [{ name: 't', partitions: [{ errorCode: request.memberId ? check(request) : Code.UNKNOWN_MEMBER_ID }] }],
    }),
  });

  /** Takes over the checkpoint, and joins. */
  async function start(options = {}) {
    const run = { failures: [], assignments: 0, member: undefined };
    group.owner = run;
    const confirmOwner = () => {
      if (group.owner !== run) throw new MicroBatchError('FENCED', 'A newer run has the checkpoint.');
    };
    run.member = new GroupMember(
      clientOf(broker).cluster,
      { groupId: 'g', sessionTimeout: 200, instanceId: 'i', confirmOwner, ...options },
      { assigned: async () => void run.assignments++, async revoked() {}, failed: (error) => run.failures.push(error) },
    );
    await run.member.subscribe(new Map([['t', 1]]));
    return run;
  }
  return { group, start };
}

test('a run that has lost the checkpoint does not take the place of one whose session has lapsed', async () => {
  const { group, start } = await rig();
  const old = await start();
  [group.owner, group.holder] = ['newer', undefined];
  await until(() => old.failures.length > 0 || group.joins > 1);
  expect([group.joins, old.failures]).toMatchObject([1, [{ code: 'FENCED' }]]);
});

test.each([
  ['heartbeat', () => {}],
  ['commit', ({ committer }) => committer.commit([{ topic: 't', partition: 0, offset: 7 }])],
  ['join', (member) => member.subscribe(new Map([['t', 1]]))],
])("the checkpoint's owner takes its place back when a %s finds it taken", async (_, act) => {
  const { group, start } = await rig();
  const owner = await start();
  group.holder = 'older';
  await act(owner.member);
  await until(() => owner.failures.length > 0 || owner.assignments === 2);
  expect([group.holder, owner.failures]).toEqual(['m2', []]);
});

test('a heartbeat that arrives after the member has joined anew does not end it', async () => {
  const { group, start } = await rig();
  const { member, failures } = await start({ confirmOwner: undefined });
  let heartbeats = 0;
  group.beforeHeartbeat = async () => {
    if (heartbeats++ > 0) return;
    group.holder = undefined;
    await member.subscribe(new Map([['t', 1]]));
  };
  await until(() => failures.length > 0 || heartbeats > 1);
  expect([group.joins, failures]).toEqual([2, []]);
});

test('it gives way to a run that keeps taking its place, as one with a copy of the checkpoint does', async () => {
  const { group, start } = await rig();
  const owner = await start();
  await until(() => {
    if (owner.member.settled) group.holder = 'copy';
    return owner.failures.length > 0;
  });
  expect([group.joins, owner.failures]).toMatchObject([3, [{ code: 'FENCED' }]]);
});
