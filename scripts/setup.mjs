// Installs the dependencies unless node_modules already holds what the lock file names.
import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';

const packagesIn = (lock) => (existsSync(lock) ? JSON.parse(readFileSync(lock, 'utf8')).packages : {});
const installed = packagesIn('node_modules/.package-lock.json');
const missing = Object.entries(packagesIn('package-lock.json')).some(
  ([path, { version, optional }]) => path !== '' && !optional && installed[path]?.version !== version,
);

// npm's report goes to stderr, so that stdout holds only the output of the command that follows.
if (missing)
  execSync('npm ci --include=dev --include=optional --ignore-scripts --no-audit --no-fund', {
    stdio: ['ignore', 2, 2],
  });
