import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { Job } from 'rxjs-microbatch';

/** Answers `GET /NAME/KEY` with the committed state of that key, in the operator of that name. */
export async function serveState(job: Job, names: readonly string[], port: number): Promise<Server> {
  async function answer(method = '', url = ''): Promise<[status: number, body: unknown]> {
    if (method !== 'GET') return [405, { error: 'Use GET.' }];
    const [, name, key] = /^\/([^/]+)\/([^/?]+)(?:\?|$)/.exec(url) ?? [];
    if (!names.includes(name)) return [404, { error: `Ask for ${names.map((name) => `/${name}/KEY`).join(' or ')}.` }];
    const state = await job.state(name).get(decodeURIComponent(key));
    return state === undefined ? [404, { error: 'That key has no state.' }] : [200, state];
  }

  const server = createServer((request, response) => {
    void answer(request.method, request.url)
      .catch((error: Error): [number, unknown] => [error instanceof URIError ? 400 : 503, { error: error.message }])
      .then(([status, body]) =>
        response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body)),
      );
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return server;
}
