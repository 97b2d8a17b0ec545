import com.fasterxml.jackson.databind.ObjectMapper;
import io.trino.plugin.iceberg.IcebergPlugin;
import io.trino.testing.StandaloneQueryRunner;
import io.trino.testing.TestingSession;
import java.math.BigDecimal;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;

/** Runs queries on a Trino of one node. The job comes as JSON on standard input, and the rows go to the file that it names. */
public class ReadWithTrino {
  public record Job(Map<String, String> properties, String schema, List<String> queries, String output) {}

  public static void main(String[] arguments) throws Exception {
    var json = new ObjectMapper();
    var job = json.readValue(System.in, Job.class);
    var session = TestingSession.testSessionBuilder().setCatalog("replica").setSchema(job.schema()).build();
    var answers = new ArrayList<Object>();
    try (var trino = new StandaloneQueryRunner(session)) {
      trino.installPlugin(new IcebergPlugin());
      trino.createCatalog("replica", "iceberg", job.properties());
      for (var sql : job.queries()) {
        try {
          var rows = trino.execute(sql).getMaterializedRows();
          answers.add(rows.stream().map(row -> row.getFields().stream().map(ReadWithTrino::plain).toList()).toList());
        } catch (RuntimeException error) {
          answers.add(List.of(List.of("Failed: " + error)));
        }
      }
    }
    json.writeValue(Path.of(job.output()).toFile(), answers);
    // Some of Trino's threads would keep the process alive.
    System.exit(0);
  }

  private static String plain(Object value) {
    if (value instanceof BigDecimal number) return number.toPlainString();
    return value == null ? null : value.toString();
  }
}
