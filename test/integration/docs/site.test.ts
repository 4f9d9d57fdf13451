// These suites share one build and one Chromium.
import { describeInBrowser } from '../../support/browser.js';
import { buildTests } from './build.suite.js';
import { servedSite } from './cli.js';
import { guardTests } from './guards.suite.js';
import { manualTests } from './manual.suite.js';
import { playgroundTests } from './playground.suite.js';

describeInBrowser('the site', (open) => {
  const site = servedSite();
  const visit = (path, options) => open(site.url + path, options);

  describe('build', () => buildTests(site));
  describe('manual', () => manualTests(visit));
  describe('playground', () => playgroundTests(visit));
  describe('playground guards', () => guardTests(visit));
});
