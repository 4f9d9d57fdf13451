import { Redis } from 'ioredis';
import { describeWith } from '../../services/jest.js';
import { rewindSuite } from './rewind.suite.js';
import { splitSuite } from './split.suite.js';
import { storesSuite } from './stores.suite.js';

describeWith(['kafka', 'redis', 'postgres', 'mysql'], 'the command', (services) => {
  const servers = { services, redis: undefined };
  beforeAll(() => void (servers.redis = new Redis(services.redis.address)));
  afterAll(() => servers.redis.disconnect());

  describe('in each store', () => storesSuite(servers));
  describe('rewind', () => rewindSuite(servers));
  describe('split', () => splitSuite(servers));
});
