import Sequencer from '@jest/test-sequencer';

/** Each of these takes a minute or more. */
const SLOW = /\/(package|partitioned|kafka\/kafka|cluster|chaos|site|sql|hdfs)\.test\.ts$/;
const rank = ({ path }) => (!path.includes('/test/integration/') ? 2 : SLOW.test(path) ? 0 : 1);

/** Starts the long suites first, so that none is left running alone. In a new clone Jest goes by file size, and theirs is small. */
export default class LongestFirst extends Sequencer {
  sort(tests) {
    return super.sort(tests).sort((a, b) => rank(a) - rank(b));
  }
}
