import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cached } from './cache.js';
import { withLock } from './lock.js';
import { run, type RunOptions } from './run.js';

export const KAFKA_VERSION = '4.4.0';
/** The releases that a test cluster can run. */
export const KAFKA_VERSIONS = { '4.4': KAFKA_VERSION, '3.9': '3.9.1', '2.8': '2.8.2' };
export const HADOOP_VERSION = '3.4.2';

/** For short lives on few cores: one compiler tier and no collector threads. */
export const QUICK_JVM = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-XX:-UsePerfData'];

const element = (name: string, content: string) => `<${name}>${content}</${name}>`;

function artifact(coordinate: string) {
  const [group, name, version] = coordinate.split(':');
  return element('groupId', group) + element('artifactId', name) + element('version', version);
}

function pom(coordinates: string[]) {
  const dependencies = coordinates.map((coordinate) => element('dependency', artifact(coordinate))).join('');
  return element(
    'project',
    element('modelVersion', '4.0.0') + artifact('local:classpath:1') + element('dependencies', dependencies),
  );
}

/** A classpath of the `group:artifact:version` jars and all that they need, fetched by Maven the first time. */
export async function mavenClasspath(coordinates: string[]): Promise<string> {
  const jars = await cached(coordinates[0].split(':')[1], coordinates.join(), (cwd) => {
    writeFileSync(join(cwd, 'pom.xml'), pom(coordinates));
    const goal = 'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies';
    const settings = ['-DoutputDirectory=.', '-DincludeScope=runtime', '-Dmdep.prependGroupId=true'];
    // Two Mavens must not write to their own repository at once.
    return withLock('maven', () => run('mvn', ['--batch-mode', '--quiet', goal, ...settings], { cwd }));
  });
  return join(jars, '*');
}

/** Kafka's broker and its Java clients. */
export const kafkaClasspath = (version = KAFKA_VERSION) =>
  mavenClasspath([`org.apache.kafka:kafka_2.13:${version}`, 'org.slf4j:slf4j-simple:1.7.36']);

/** Hadoop's client and its mini cluster, which calls into JUnit, JAXB and Mockito without declaring them. */
export const hadoopClasspath = () =>
  mavenClasspath([
    ...['api', 'runtime', 'minicluster'].map((part) => `org.apache.hadoop:hadoop-client-${part}:${HADOOP_VERSION}`),
    'org.slf4j:slf4j-simple:1.7.36',
    'junit:junit:4.13.2',
    'com.sun.xml.bind:jaxb-impl:2.3.9',
    'javax.xml.bind:jaxb-api:2.3.1',
    'org.mockito:mockito-core:4.11.0',
  ]);

/** The arguments of `java` that come before the program's name. */
export const javaArguments = (classpath: string) => [
  ...QUICK_JVM,
  '-Dfile.encoding=UTF-8',
  '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn',
  '-cp',
  classpath,
];

/** Runs a main class, or a single `.java` file, and gives its standard output. `input` is its standard input. */
export function runJava(classpath: string, sourceFileOrClass: string, args: string[] = [], options?: RunOptions) {
  return run('java', [...javaArguments(classpath), sourceFileOrClass, ...args], options);
}
