import static org.apache.spark.sql.functions.*;

import java.util.List;
import org.apache.spark.api.java.function.VoidFunction2;
import org.apache.spark.sql.Dataset;
import org.apache.spark.sql.Row;
import org.apache.spark.sql.RowFactory;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.streaming.StreamingQueryListener;
import org.apache.spark.sql.types.StructType;

/** Spark Structured Streaming. Each query gives a key and its total. */
public class Structured {
  static final String RULES = "org.apache.spark.sql.catalyst.optimizer.";

  static Dataset<Row> parsed(Dataset<Row> text, String fields) {
    return text.select(from_json(col("text"), StructType.fromDDL(fields)).as("event")).select("event.*");
  }

  static Dataset<Row> words(Dataset<Row> text) {
    return text.select(explode(split(col("text"), " ")).as("word")).groupBy("word").count();
  }

  static Dataset<Row> views(Dataset<Row> text) {
    List<Row> rows = Shared.campaigns().entrySet().stream().map(ad -> RowFactory.create(ad.getKey(), ad.getValue())).toList();
    var campaigns = text.sparkSession().createDataFrame(rows, StructType.fromDDL("ad_id STRING, campaign STRING"));
    return parsed(text, "ad_id STRING, event_type STRING, event_time BIGINT")
        .withColumn("time", timestamp_millis(col("event_time")))
        .withWatermark("time", "2 seconds")
        .where("event_type = 'view'")
        .join(broadcast(campaigns), "ad_id")
        .groupBy(col("campaign"), window(col("time"), "10 seconds"))
        .count()
        .selectExpr("concat(campaign, '@', unix_millis(window.start))", "count");
  }

  static Dataset<Row> units(Dataset<Row> text) {
    return parsed(text, "shipping STRUCT<city: STRING>, items ARRAY<STRUCT<quantity: BIGINT>>")
        .select(col("shipping.city"), explode(col("items.quantity")).as("quantity"))
        .groupBy("city")
        .sum("quantity");
  }

  static class Progress extends StreamingQueryListener {
    @Override
    public void onQueryProgress(QueryProgressEvent event) {
      Shared.report(0, event.progress().numInputRows(), "");
    }

    @Override
    public void onQueryStarted(QueryStartedEvent event) {}

    @Override
    public void onQueryTerminated(QueryTerminatedEvent event) {}
  }

  public static void main(String[] args) throws Exception {
    var spark = SparkSession.builder()
        .config("spark.sql.shuffle.partitions", 2)
        // These rules copy from_json into the filters, and each message is then parsed up to three times.
        .config("spark.sql.optimizer.excludedRules", RULES + "PushDownPredicates," + RULES + "PushPredicateThroughNonJoin")
        .getOrCreate();
    spark.streams().addListener(new Progress());
    var text = spark.readStream()
        .format("kafka")
        .option("kafka.bootstrap.servers", Shared.BROKER)
        .option("kafka.max.poll.records", 10_000)
        .option("kafka.receive.buffer.bytes", 1 << 20)
        .option("kafka.enable.metrics.push", false)
        .option("subscribe", Shared.TOPIC)
        .option("startingOffsets", "earliest")
        .option("maxOffsetsPerTrigger", System.getenv("BATCH_RECORDS"))
        .load()
        .selectExpr("CAST(value AS STRING) AS text");
    var totals = switch (Shared.WORKLOAD) {
      case "words" -> words(text);
      case "yahoo" -> views(text);
      default -> units(text);
    };
    VoidFunction2<Dataset<Row>, Long> print = (batch, id) -> {
      var line = new StringBuilder();
      for (Row row : batch.collectAsList()) line.append(Shared.change(row.get(0), row.get(1)));
      Shared.report(0, 0, line);
    };
    var query = totals.writeStream()
        .outputMode("update")
        .option("checkpointLocation", Shared.FOLDER + "/checkpoint")
        .foreachBatch(print)
        .start();
    query.awaitTermination();
  }
}
