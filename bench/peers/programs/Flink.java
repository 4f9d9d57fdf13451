import java.lang.management.ManagementFactory;
import java.time.LocalDateTime;
import java.time.ZoneOffset;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.regex.Pattern;
import javax.management.JMException;
import javax.management.ObjectName;
import org.apache.flink.api.common.functions.OpenContext;
import org.apache.flink.api.common.functions.RichFlatMapFunction;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.table.api.bridge.java.StreamTableEnvironment;
import org.apache.flink.table.functions.ScalarFunction;
import org.apache.flink.table.functions.TableFunction;
import org.apache.flink.types.Row;
import org.apache.flink.types.RowKind;
import org.apache.flink.util.Collector;

/** Runs a query of flink.sql in a local cluster. */
public class Flink {
  static final boolean NEXMARK = Shared.WORKLOAD.startsWith("q");
  static final List<Results> OUTPUTS = new CopyOnWriteArrayList<>();

  public static class WordsOf extends TableFunction<String> {
    public void eval(String line) {
      for (String word : line.split(" ")) collect(word);
    }
  }

  public static class CampaignOf extends ScalarFunction {
    private static final Map<String, String> CAMPAIGNS = Shared.campaigns();

    public String eval(String ad) {
      return CAMPAIGNS.get(ad);
    }
  }

  /** What one task has to report: changed totals, or the digest of Nexmark's rows that digest.mjs describes. */
  static class Results extends RichFlatMapFunction<Row, Boolean> {
    static class Period {
      long rows, hash;
      boolean changed;
    }

    private final HashMap<Object, Object> totals = new HashMap<>();
    private final HashMap<Long, Period> periods = new HashMap<>();

    @Override
    public void open(OpenContext context) {
      OUTPUTS.add(this);
    }

    static long valueOf(Object column) {
      if (column instanceof Long number) return number;
      return column instanceof LocalDateTime time ? time.toInstant(ZoneOffset.UTC).toEpochMilli() : column.hashCode();
    }

    @Override
    public synchronized void flatMap(Row row, Collector<Boolean> nothing) {
      int sign = row.getKind() == RowKind.INSERT || row.getKind() == RowKind.UPDATE_AFTER ? 1 : -1;
      if (!NEXMARK) {
        if (sign > 0) totals.put(row.getField(0), row.getField(1));
        return;
      }
      int hash = 0;
      for (int column = 0; column < row.getArity(); column++) {
        hash = (hash ^ (int) valueOf(row.getField(column))) * 0x9e3779b1;
        hash ^= hash >>> 15;
      }
      var period = periods.computeIfAbsent(valueOf(row.getField(0)) / Shared.WINDOW, index -> new Period());
      period.rows += sign;
      period.hash += sign * (hash >>> 8);
      period.changed = true;
    }

    synchronized String changes() {
      periods.forEach((index, period) -> {
        if (!period.changed) return;
        period.changed = false;
        totals.put("rows@" + index * Shared.WINDOW, period.rows);
        totals.put("hash@" + index * Shared.WINDOW, period.hash);
      });
      var line = new StringBuilder();
      totals.forEach((key, total) -> line.append(Shared.change(key, total)));
      totals.clear();
      return line.toString();
    }
  }

  /** What the Kafka consumers have handed to Flink. Backpressure keeps that close to what it has processed. */
  static long consumed() {
    var beans = ManagementFactory.getPlatformMBeanServer();
    try {
      double total = 0;
      var consumers = new ObjectName("kafka.consumer:type=consumer-fetch-manager-metrics,client-id=*");
      for (var name : beans.queryNames(consumers, null)) total += (Double) beans.getAttribute(name, "records-consumed-total");
      return (long) total;
    } catch (JMException closed) {
      return 0;
    }
  }

  static Configuration settings() {
    var settings = new Configuration();
    settings.setString("parallelism.default", "2");
    settings.setString("pipeline.object-reuse", "true");
    settings.setString("restart-strategy.type", "none");
    settings.setString("execution.checkpointing.interval", "10 s");
    settings.setString("execution.checkpointing.dir", "file://" + Shared.FOLDER + "/checkpoint");
    settings.setString("taskmanager.memory.managed.size", "1 gb");
    settings.setString("table.local-time-zone", "UTC");
    settings.setString("table.exec.mini-batch.enabled", "true");
    settings.setString("table.exec.mini-batch.allow-latency", "1 s");
    settings.setString("table.exec.mini-batch.size", "1000000");
    settings.setString("table.exec.deduplicate.mini-batch.compact-changes-enabled", "true");
    for (var host : List.of("jobmanager.bind-host", "taskmanager.bind-host", "rest.bind-address", "rest.address")) {
      settings.setString(host, "127.0.0.1");
    }
    if (System.getenv("ON_DISK") != null) {
      settings.setString("state.backend.type", "rocksdb");
      settings.setString("state.backend.rocksdb.use-bloom-filter", "true");
      settings.setString("execution.checkpointing.incremental", "true");
    }
    return settings;
  }

  static String table(String columns, String query) {
    // Only a query that uses event time pays for watermarks.
    if (query.matches("(?s).*\\bts\\b.*")) {
      columns += ", ts AS TO_TIMESTAMP_LTZ(%s, 3), WATERMARK FOR ts AS ts - INTERVAL '%d' SECOND"
          .formatted(NEXMARK ? "`time`" : "event_time", NEXMARK ? 4 : 2);
    }
    return """
        CREATE TABLE events (%s) WITH (
          'connector' = 'kafka', 'topic' = '%s', 'format' = '%s',
          'scan.startup.mode' = 'earliest-offset', 'scan.bounded.mode' = 'latest-offset',
          'properties.bootstrap.servers' = '%s', 'properties.group.id' = '%s',
          'properties.receive.buffer.bytes' = '1048576', 'properties.max.poll.records' = '10000',
          'properties.enable.metrics.push' = 'false')
        """
        .formatted(columns, Shared.TOPIC, Shared.WORKLOAD.equals("words") ? "raw" : "json", Shared.BROKER, Shared.NAME);
  }

  public static void main(String[] args) throws Exception {
    var entry = Pattern.compile("(?s)-- " + Shared.WORKLOAD + ": (.*?)\n(.*?);").matcher(System.getenv("QUERIES"));
    if (!entry.find()) throw new IllegalArgumentException("flink.sql has no query " + Shared.WORKLOAD);

    var env = StreamExecutionEnvironment.getExecutionEnvironment(settings());
    var tables = StreamTableEnvironment.create(env);
    tables.createTemporarySystemFunction("words_of", WordsOf.class);
    tables.createTemporarySystemFunction("campaign_of", CampaignOf.class);
    tables.executeSql(table(entry.group(1), entry.group(2)));
    tables.toChangelogStream(tables.sqlQuery(entry.group(2))).flatMap(new Results());
    if (env.getStreamGraph(false).getSourceIDs().size() > 1) {
      throw new IllegalStateException("The plan reads the topic twice, so its records would be counted twice.");
    }
    var result = env.executeAsync().getJobExecutionResult();

    long reported = 0;
    for (boolean ended = false; !ended; ) {
      Thread.sleep(1000);
      ended = result.isDone();
      long more = Math.max(0, consumed() - reported);
      reported += more;
      Shared.report(0, more, "");
      for (int task = 0; task < OUTPUTS.size(); task++) Shared.report(task, 0, OUTPUTS.get(task).changes());
    }
    result.get();
    System.exit(0);
  }
}
