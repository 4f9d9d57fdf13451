// The two requests of the Confluent Schema Registry's HTTP API that a reader needs.
import type { Check } from '../../common/check.js';
import { messageOf, MicroBatchError } from '../../common/errors.js';
import { onAbort } from '../../runtime/on-abort.js';
import { CONNECT_TIMEOUT } from '../database/connection.js';
import { transient } from '../database/retry.js';

interface Entry {
  readonly schema: string;
  /** Missing for Avro. */
  readonly schemaType?: string;
  readonly references?: readonly { readonly subject: string; readonly version: number }[];
}

export interface Registered {
  readonly format: string;
  /** The schemas that it refers to, each after those that it needs, and last its own. */
  readonly texts: readonly string[];
}

const SCHEMA_NOT_FOUND = 40403;

export class Registry {
  readonly description: string;
  private readonly url: string;
  private readonly headers: Record<string, string> = {
    accept: 'application/vnd.schemaregistry.v1+json, application/json',
  };
  /** The versions of subjects, which never change. */
  private readonly referenced = new Map<string, Entry>();

  constructor(check: Check, registry: unknown) {
    const url = typeof registry === 'string' && URL.canParse(registry) ? new URL(registry) : undefined;
    // A password with a bare / ? or # can still parse, with its start taken for the port.
    if (!url || !/^https?:$/.test(url.protocol) || url.search || url.hash || url.pathname.includes('@')) {
      check.refuse(
        "registry is not a URL like 'https://user:password@host:8081'. Write a password's @ / ? # and % with encodeURIComponent.",
      );
    }
    // `fetch` refuses a URL that holds them.
    if (url.username) {
      const login = `${url.username}:${url.password}`.replace(/(%[\da-f]{2})+/gi, decodeURIComponent);
      this.headers.authorization = `Basic ${Buffer.from(login).toString('base64')}`;
    }
    this.url = url.origin + url.pathname.replace(/\/+$/, '');
    this.description = `the schema registry at ${this.url}`;
  }

  /** One attempt. It gives nothing if the registry says that it has no such schema. */
  async schema(id: number, signal: AbortSignal): Promise<Registered | undefined> {
    const entry = await this.get(`/schemas/ids/${id}`, signal);
    if (!entry) return undefined;
    const texts: string[] = [];
    const seen = new Set<string>();
    const add = async ({ schema, references }: Entry) => {
      for (const { subject, version } of references ?? []) {
        // A schema still refers to a version that has been soft-deleted.
        const path = `/subjects/${encodeURIComponent(subject)}/versions/${version}?deleted=true`;
        if (seen.has(path)) continue;
        seen.add(path);
        const other = this.referenced.get(path) ?? (await this.get(path, signal));
        if (!other)
          throw new MicroBatchError('NOT_FOUND', `${this.description} has no ${path}, which schema ${id} needs`);
        this.referenced.set(path, other);
        await add(other);
      }
      texts.push(schema);
    };
    const format = entry.schemaType ?? 'AVRO';
    if (format === 'AVRO') await add(entry);
    return { format, texts };
  }

  private async get(path: string, unwanted: AbortSignal): Promise<Entry | undefined> {
    const { status, body } = await this.request(path, unwanted);
    if (status === 200 && typeof body?.schema === 'string') return body as Entry;
    if (status === 404 && body?.error_code === SCHEMA_NOT_FOUND) return undefined;
    const answer = `${this.description} answered ${path} with status ${status}${body?.message ? ` (${body.message})` : ''}`;
    if (status === 401 || status === 403)
      throw new MicroBatchError('AUTHENTICATION_FAILED', `${answer}. Check the user and the password in its URL.`);
    if (status >= 500 || status === 408 || status === 429)
      throw transient(new MicroBatchError('CONNECTION_FAILED', answer));
    // A wrong address looks the same as a proxy that has lost its server.
    throw new MicroBatchError('CONNECTION_FAILED', `${answer}, and with no schema. Check its URL`);
  }

  private async request(path: string, unwanted: AbortSignal) {
    const call = new AbortController();
    const timer = setTimeout(() => call.abort(new Error(`no answer within ${CONNECT_TIMEOUT}ms`)), CONNECT_TIMEOUT);
    const stopListening = onAbort(unwanted, () => call.abort());
    try {
      const response = await fetch(this.url + path, { headers: this.headers, signal: call.signal });
      return { status: response.status, body: parse(await response.text()) };
    } catch (cause) {
      const reason = messageOf((cause as Error).cause ?? cause);
      throw new MicroBatchError('CONNECTION_FAILED', `Could not reach ${this.description}: ${reason}`, { cause });
    } finally {
      clearTimeout(timer);
      stopListening();
    }
  }
}

function parse(text: string): Partial<Entry & { error_code: number; message: string }> | null {
  try {
    return JSON.parse(text) as object | null;
  } catch {
    return null;
  }
}
