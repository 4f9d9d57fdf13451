// For each line "writer's schema, reader's schema, value" (split by tabs), prints values as Avro's Java library writes
// them, in hex, each with what its reader makes of it. The value is in Avro's JSON encoding, or is "random".
import java.io.*;
import java.util.*;
import org.apache.avro.*;
import org.apache.avro.generic.*;
import org.apache.avro.io.*;
import org.apache.avro.util.RandomData;

public class AvroWriter {
  public static void main(String[] args) throws IOException {
    var lines = new BufferedReader(new InputStreamReader(System.in, "UTF-8"));
    for (String line; (line = lines.readLine()) != null; System.out.println()) {
      String[] parts = line.split("\t");
      Schema writer = new Schema.Parser().parse(parts[0]), reader = new Schema.Parser().parse(parts[1]);
      Iterable<Object> values = parts[2].equals("random")
          ? new RandomData(writer, 40, 17L)
          : Collections.singleton(new GenericDatumReader<>(writer).read(null, DecoderFactory.get().jsonDecoder(writer, parts[2])));
      int n = 0;
      for (Object value : values) {
        var bytes = new ByteArrayOutputStream();
        // The blocking encoder gives arrays and maps in several blocks, with their sizes.
        Encoder encoder = n++ % 2 == 0
            ? EncoderFactory.get().binaryEncoder(bytes, null)
            : new EncoderFactory().configureBlockSize(64).blockingBinaryEncoder(bytes, null);
        new GenericDatumWriter<>(writer).write(value, encoder);
        encoder.flush();
        String read;
        try {
          var decoder = DecoderFactory.get().binaryDecoder(bytes.toByteArray(), null);
          read = GenericData.get().toString(new GenericDatumReader<>(writer, reader).read(null, decoder));
        } catch (AvroTypeException refusal) {
          read = "refused";
        }
        System.out.print(HexFormat.of().formatHex(bytes.toByteArray()) + " " + read + "\t");
      }
    }
  }
}
