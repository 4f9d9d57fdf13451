import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import java.nio.charset.StandardCharsets;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.spark.SparkConf;
import org.apache.spark.api.java.Optional;
import org.apache.spark.streaming.Durations;
import org.apache.spark.streaming.State;
import org.apache.spark.streaming.StateSpec;
import org.apache.spark.streaming.api.java.JavaDStream;
import org.apache.spark.streaming.api.java.JavaPairDStream;
import org.apache.spark.streaming.api.java.JavaStreamingContext;
import org.apache.spark.streaming.kafka010.ConsumerStrategies;
import org.apache.spark.streaming.kafka010.KafkaUtils;
import org.apache.spark.streaming.kafka010.LocationStrategies;
import scala.Tuple2;

/** Spark Streaming. Each query gives what a batch adds to each key. */
public class DStreams {
  // These have only the fields that a query reads. Jackson skips the rest without building them.
  public static class Event {
    public String ad_id;
    public String event_type;
    public long event_time;
  }

  public static class Order {
    public static class Shipping {
      public String city;
    }

    public static class Item {
      public long quantity;
    }

    public Shipping shipping;
    public List<Item> items;
  }

  static final ObjectMapper JSON = new ObjectMapper().disable(DeserializationFeature.FAIL_ON_UNKNOWN_PROPERTIES);
  static final ObjectReader EVENTS = JSON.readerFor(Event.class);
  static final ObjectReader ORDERS = JSON.readerFor(Order.class);

  static JavaPairDStream<String, Long> words(JavaDStream<byte[]> values) {
    return values
        .flatMap(line -> Arrays.asList(new String(line, StandardCharsets.UTF_8).split(" ")).iterator())
        .mapToPair(word -> new Tuple2<>(word, 1L))
        .reduceByKey(Long::sum);
  }

  static JavaPairDStream<String, Long> views(JavaDStream<byte[]> values, JavaStreamingContext context) {
    var campaigns = context.sparkContext().broadcast(Shared.campaigns());
    return values
        .map(json -> EVENTS.<Event>readValue(json))
        .filter(event -> event.event_type.equals("view"))
        .mapToPair(event -> {
          long start = event.event_time - event.event_time % Shared.WINDOW;
          return new Tuple2<>(new Tuple2<>(campaigns.value().get(event.ad_id), start), 1L);
        })
        .reduceByKey(Long::sum)
        .mapToPair(count -> new Tuple2<>(count._1()._1() + "@" + count._1()._2(), count._2()));
  }

  static JavaPairDStream<String, Long> units(JavaDStream<byte[]> values) {
    return values
        .mapToPair(json -> {
          Order order = ORDERS.readValue(json);
          long units = 0;
          for (var item : order.items) units += item.quantity;
          return new Tuple2<>(order.shipping.city, units);
        })
        .reduceByKey(Long::sum);
  }

  static String addToTotal(String key, Optional<Long> count, State<Long> state) {
    long total = count.get() + (state.exists() ? state.get() : 0);
    state.update(total);
    return Shared.change(key, total);
  }

  public static void main(String[] args) throws Exception {
    long perPartition = Long.parseLong(System.getenv("BATCH_RECORDS")) / 2;
    var conf = new SparkConf().set("spark.streaming.kafka.maxRatePerPartition", String.valueOf(perPartition));
    var context = new JavaStreamingContext(conf, Durations.seconds(1));
    context.checkpoint(Shared.FOLDER + "/checkpoint");
    Map<String, Object> kafka = Map.of(
        "bootstrap.servers", Shared.BROKER,
        "group.id", Shared.NAME,
        "key.deserializer", ByteArrayDeserializer.class,
        "value.deserializer", ByteArrayDeserializer.class,
        "auto.offset.reset", "earliest",
        "enable.auto.commit", false,
        "enable.metrics.push", false,
        "max.poll.records", 10_000,
        "receive.buffer.bytes", 1 << 20);
    var messages = KafkaUtils.<byte[], byte[]>createDirectStream(
        context, LocationStrategies.PreferConsistent(), ConsumerStrategies.Subscribe(List.of(Shared.TOPIC), kafka));
    var values = messages.map(message -> message.value());
    var counts = switch (Shared.WORKLOAD) {
      case "words" -> words(values);
      case "yahoo" -> views(values, context);
      default -> units(values);
    };
    var totals = counts.mapWithState(StateSpec.<String, Long, Long, String>function(DStreams::addToTotal));
    totals.checkpoint(Durations.seconds(5));
    totals.foreachRDD(changes -> Shared.report(0, 0, String.join("", changes.collect())));
    // Outputs run in order, and this count comes from the offsets.
    messages.foreachRDD(batch -> Shared.report(0, batch.count(), ""));
    context.start();
    context.awaitTermination();
  }
}
