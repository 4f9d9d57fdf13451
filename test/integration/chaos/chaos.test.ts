// A short, seeded share of `npm run chaos`.
import { controlScenario } from '../../chaos/control.js';
import { SINKS, STEPS } from '../../chaos/protocol.js';
import { SERVERS, startRig, type Rig } from '../../chaos/rig.js';
import { runScenario, type Scenario } from '../../chaos/scenario.js';
import { toolsFor } from '../../services/index.js';
import { describeWithTools } from '../../services/jest.js';

const SEED = 6;
/** The harness reports a hang long before this, and says what led to it. */
const TIMEOUT = 20 * 60_000;

const inEverySink = (result) => Object.fromEntries(SINKS.map((sink) => [sink, result]));

describeWithTools([...SERVERS.flatMap((server) => toolsFor(server, { own: true })), 'kcat'], 'chaos', () => {
  let rig: Rig;
  beforeAll(async () => void (rig = await startRig()), TIMEOUT);
  afterAll(() => rig?.stop());

  const scenarios: Omit<Scenario, 'seed' | 'batchSize'>[] = [
    {
      name: 'single',
      topology: 'single',
      store: 'directory',
      kinds: [
        ...[...STEPS, 'restoring', 'replaying', 'any moment'].map((step) => `kill: ${step}`),
        ...SERVERS.flatMap((server) => [`crash: ${server}`, `cut: ${server}`]),
        ...['redis script', 'mysql commit', 'postgres commit', 'kafka commit'].map((to) => `lose reply: ${to}`),
        'freeze: at a step',
      ],
    },
    {
      name: 'shuffled',
      topology: 'partitioned',
      shuffled: true,
      store: 'redis',
      kinds: [
        'kill: writing',
        'kill: written',
        'freeze: any moment',
        'worker: joins',
        'worker: leaves',
        'crash: redis',
        'lose reply: checkpoint write',
      ],
    },
  ];

  test.each(scenarios)(
    'every total of a $name job is right in every sink, as its state moves between the heap and disk',
    async (scenario) => {
      const { faults, replays, totals, sinks, backends } = await runScenario(rig, {
        ...scenario,
        state: 'mixed',
        seed: SEED,
        batchSize: 200,
      });
      expect(sinks).toEqual(inEverySink({ tooHigh: 0, tooLow: 0, examples: [] }));
      expect(faults.map(({ kind }) => kind).sort()).toEqual(scenario.kinds.toSorted());
      expect(Object.keys(backends).filter((way) => backends[way] === 0)).toEqual([]);
      expect(replays).toBeGreaterThan(1);
      expect(totals).toBeGreaterThanOrEqual(1000);
    },
    TIMEOUT,
  );

  test(
    'with the batch check switched off, it finds duplicates in every sink',
    async () => {
      const { sinks } = await runScenario(rig, controlScenario(SEED));
      expect(sinks).toMatchObject(inEverySink({ tooLow: 0 }));
      expect(SINKS.filter((sink) => sinks[sink].tooHigh > 0)).toEqual(SINKS);
    },
    TIMEOUT,
  );
});
