import { once } from 'node:events';
import { createServer } from 'node:http';

/** A message in the Confluent wire format. */
export function framed(id: number, body: Buffer | number[]) {
  const header = Buffer.alloc(5);
  header.writeInt32BE(id, 1);
  return Buffer.concat([header, Buffer.from(body)]);
}

/** Stands in for a schema registry. While `outage` is set, it answers each request. */
export async function startRegistry() {
  const entries = new Map<string, object>();
  const server = createServer((request, response) => {
    const path = request.url.split('?')[0];
    registry.requests.push(path);
    registry.authorization = request.headers.authorization;
    if (registry.outage) return registry.outage(response);
    const missing = { error_code: path.startsWith('/schemas/ids/') ? 40403 : 404, message: 'Not found' };
    response.writeHead(entries.has(path) ? 200 : 404).end(JSON.stringify(entries.get(path) ?? missing));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  let ids = 0;
  const registry = {
    url: `http://127.0.0.1:${server.address().port}`,
    requests: [],
    authorization: undefined,
    outage: undefined,
    /** Gives the schema's id. */
    register(schema, { subject = undefined, ...more } = {}) {
      const entry = { schema: JSON.stringify(schema), ...more };
      entries.set(`/schemas/ids/${++ids}`, entry);
      if (subject) entries.set(`/subjects/${encodeURIComponent(subject)}/versions/1`, entry);
      return ids;
    },
    stop: () => void server.close().closeAllConnections(),
  };
  return registry;
}
