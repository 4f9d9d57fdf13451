// Makes the sinks' tables and topics, and reads them back with other clients than ours.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import mysql from 'mysql2/promise';
import pg from 'pg';
import { createTopic, kcat, withAdmin } from '../support/kafka.js';
import { until } from '../support/until.js';
import { addTo, type Totals } from './model.js';
import { PARTITIONS } from './protocol.js';
import type { Rig } from './rig.js';

const OUTPUT_PARTITIONS = [0, 1];

async function inMysql({ servers }: Rig, sql: string) {
  const connection = await mysql.createConnection(servers.mysql.address);
  return (await connection.query({ sql, rowsAsArray: true }).finally(() => connection.end()))[0];
}

async function inPostgres({ servers }: Rig, text: string) {
  const client = new pg.Client(servers.postgres.address);
  await client.connect();
  return (await client.query({ text, rowMode: 'array' }).finally(() => client.end())).rows;
}

export async function prepare(rig: Rig, name: string) {
  const create = `CREATE TABLE ${name} (label VARCHAR(60) PRIMARY KEY, total BIGINT NOT NULL)`;
  await Promise.all([
    inMysql(rig, create),
    inPostgres(rig, create),
    createTopic(rig.servers.kafka.address, { name: `${name}-in`, partitions: PARTITIONS }),
    createTopic(rig.servers.kafka.address, { name: `${name}-out`, partitions: OUTPUT_PARTITIONS.length }),
  ]);
}

/** Where each partition of a topic ends. */
export async function endsOf({ servers: { kafka } }: Rig, topic: string) {
  const offsets = await withAdmin(kafka.address, (admin) => admin.fetchTopicOffsets(topic));
  return offsets.sort((a, b) => a.partition - b.partition).map(({ high }) => Number(high));
}

const pairsIn = (text: string) => (text.match(/.+/g) ?? []).map((line) => line.split(' '));

async function fromRedis({ servers }: Rig, name: string) {
  const redis = new Redis(servers.redis.connection ?? servers.redis.address);
  return Object.entries(await redis.hgetall(name).finally(() => redis.disconnect()));
}

/** Reads up to a mark that it adds to each partition. A transaction that was left open would hide the mark. */
async function fromKafka({ servers: { kafka } }: Rig, name: string) {
  const topic = ['-t', `${name}-out`];
  for (const n of OUTPUT_PARTITIONS) await kcat(kafka.address, ['-P', ...topic, '-p', `${n}`, '-K', ' '], 'mark 0\n');
  const settings = ['-X', 'isolation.level=read_committed', '-X', 'fetch.wait.max.ms=10'];
  return until(async () => {
    const pairs = pairsIn(await kcat(kafka.address, ['-C', '-e', ...topic, ...settings, '-f', '%k %s\n']));
    return pairs.filter(([label]) => label === 'mark').length === OUTPUT_PARTITIONS.length && pairs;
  });
}

/** Like Hadoop and Spark, it passes over names that start with a dot or an underscore. */
function fromFiles(folder: string) {
  const visible = (path: string) => readdirSync(path).flatMap((name) => (/^[._]/.test(name) ? [] : join(path, name)));
  return visible(join(folder, 'out'))
    .flatMap(visible)
    .flatMap((file) => pairsIn(readFileSync(file, 'utf8')));
}

export async function readTotals(rig: Rig, name: string, folder: string) {
  const select = `SELECT label, total FROM ${name}`;
  const summed = (pairs) => {
    const totals: Totals = new Map();
    for (const [label, amount] of pairs) addTo(totals, label, Number(amount));
    return totals;
  };
  return {
    redis: summed(await fromRedis(rig, name)),
    mysql: summed(await inMysql(rig, select)),
    postgres: summed(await inPostgres(rig, select)),
    kafka: summed(await fromKafka(rig, name)),
    files: summed(fromFiles(folder)),
  };
}
