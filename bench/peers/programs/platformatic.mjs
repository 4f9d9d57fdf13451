import { Consumer } from '@platformatic/kafka';
import { handle } from './loop.mjs';
import { BROKER, NAME, TOPIC } from './shared.mjs';

const consumer = new Consumer({ groupId: NAME, clientId: NAME, bootstrapBrokers: [BROKER] });
// With its default fetches of 10 MB it is slower.
const messages = await consumer.consume({ topics: [TOPIC], mode: 'earliest', autocommit: 1000, maxBytes: 2 ** 20 });
messages.on('data', handle);
