import * as native from '@node-rs/crc32';
import { crc32c } from '../../../src/clients/kafka/crc.js';
import { until } from '../../support/until.js';

jest.mock('@node-rs/crc32', () => ({ crc32c: jest.fn(jest.requireActual('@node-rs/crc32').crc32c) }));

test('the checksum is the same in JavaScript and in the native package, which takes over once loaded', async () => {
  const [bytes, checkValue] = [Buffer.from('123456789'), 0xe3069283];
  expect(crc32c(bytes)).toBe(checkValue);
  expect(native.crc32c).not.toHaveBeenCalled();
  await until(() => {
    expect(crc32c(bytes)).toBe(checkValue);
    return native.crc32c.mock.calls.length > 0;
  });
});
