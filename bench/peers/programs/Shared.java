import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;

/** What the Java programs have in common. */
public class Shared {
  static final String BROKER = System.getenv("BROKER");
  static final String TOPIC = System.getenv("TOPIC");
  static final String NAME = System.getenv("NAME");
  static final String FOLDER = System.getenv("FOLDER");
  static final String WORKLOAD = System.getenv("WORKLOAD");
  static final long WINDOW = 10_000;

  /** Each ad with its campaign. */
  static HashMap<String, String> campaigns() {
    var campaigns = new HashMap<String, String>();
    try {
      for (String line : Files.readAllLines(Path.of("campaigns.txt"))) {
        String[] pair = line.split(" ");
        campaigns.put(pair[0], pair[1]);
      }
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
    return campaigns;
  }

  static String change(Object key, Object total) {
    return "\t" + key + "\t" + total;
  }

  /** Prints one line, as shared.mjs does. */
  static void report(int task, long read, CharSequence changes) {
    if (read > 0 || changes.length() > 0) System.out.println(task + "\t" + read + changes);
  }
}
