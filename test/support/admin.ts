import { main } from '../../src/admin/cli/main.js';

/** Runs the command in this process. */
export async function command(...args) {
  const printed = { stdout: '', stderr: '' };
  const to = (name) => ({ write: (text) => (printed[name] += text) });
  const code = await main(args.map(String), to('stdout'), to('stderr'));
  return { code, ...printed };
}

export const failure = (code, message = /./) => ({ code, message: expect.stringMatching(message) });

/** Every value of every checkpoint in a store. Listing keys takes a job over, so it guesses them. */
export async function contentsOf(store) {
  const keys = ['head', 'run', 'plan/0', ...Array.from({ length: 60 }, (_, n) => `log/${n}`)];
  const [reader, found] = [await store.read(), {}];
  for (const job of await reader.jobs()) {
    for (const key of keys) {
      const value = await reader.get(job, key);
      if (value) found[`${job} ${key}`] = Buffer.from(value).toString('base64');
    }
  }
  await reader.close();
  return found;
}

/** The same store, for a process that is killed after so many writes. */
export function dyingAfter(writes, store) {
  const cut = (session) => ({
    keys: () => session.keys(),
    get: (key) => session.get(key),
    close: () => session.close(),
    write(...args) {
      if (writes-- <= 0) throw new Error('Killed');
      return session.write(...args);
    },
  });
  return {
    description: store.description,
    read: () => store.read(),
    open(...args) {
      const session = store.open(...args);
      return session.then ? session.then(cut) : cut(session);
    },
  };
}

/** Whether it ran to its end. */
export const survives = (running) =>
  running.then(
    () => true,
    (error) => (expect(error.message).toMatch('Killed'), false),
  );
