import java.util.Arrays;
import java.util.Properties;
import java.util.concurrent.ConcurrentLinkedQueue;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.KeyValue;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Grouped;

/** The word count in Kafka Streams, which sends every word through a topic. */
public class Streams {
  /** The record cache lets each changed key through once for each commit. */
  static final ConcurrentLinkedQueue<String> changes = new ConcurrentLinkedQueue<>();

  /** A count needs no value, so the repartition topic carries an empty one. */
  static final byte[] NOTHING = {};

  static final Grouped<String, byte[]> BY_KEY = Grouped.with(Serdes.String(), Serdes.ByteArray());

  static void words(StreamsBuilder builder) {
    builder.stream(Shared.TOPIC, Consumed.with(Serdes.ByteArray(), Serdes.String()))
        .flatMapValues(line -> Arrays.asList(line.split(" ")))
        .map((key, word) -> KeyValue.pair(word, NOTHING))
        .groupByKey(BY_KEY)
        .count()
        .toStream()
        .foreach((word, total) -> changes.add(Shared.change(word, total)));
  }

  public static void main(String[] args) throws Exception {
    var builder = new StreamsBuilder();
    words(builder);

    var settings = new Properties();
    settings.put("application.id", Shared.NAME);
    settings.put("bootstrap.servers", Shared.BROKER);
    settings.put("state.dir", Shared.FOLDER);
    settings.put("num.stream.threads", 2);
    settings.put("commit.interval.ms", 1000);
    settings.put("statestore.cache.max.bytes", 64 << 20);
    settings.put("dsl.store.suppliers.class", "org.apache.kafka.streams.state.BuiltInDslStoreSuppliers$InMemoryDslStoreSuppliers");
    settings.put("producer.batch.size", 256 << 10);
    settings.put("consumer.receive.buffer.bytes", 1 << 20);
    settings.put("enable.metrics.push", false);
    new KafkaStreams(builder.build(), settings).start();

    while (true) {
      Thread.sleep(50);
      var line = new StringBuilder();
      for (String change; (change = changes.poll()) != null; ) line.append(change);
      Shared.report(0, 0, line);
    }
  }
}
