import java.io.StringWriter;
import java.math.BigDecimal;
import java.net.URI;
import java.sql.*;
import java.time.LocalDate;
import java.time.OffsetDateTime;
import java.util.List;
import java.util.UUID;
import org.postgresql.PGConnection;

/** Prints what pgjdbc sees at a postgres:// URL. */
public class Jdbc {
  public static void main(String[] args) throws Exception {
    URI url = URI.create(args[0]);
    String[] login = url.getUserInfo().split(":");
    String address = "jdbc:postgresql://" + url.getHost() + ":" + url.getPort() + url.getPath();
    try (Connection db = DriverManager.getConnection(address, login[0], login[1])) {
      metadata(db.getMetaData());
      prepared(db);
      streaming(db);
    }
  }

  static void metadata(DatabaseMetaData meta) throws SQLException {
    System.out.println(meta.getDatabaseProductName() + meta.getDatabaseMajorVersion() + meta.getUserName());
    print(meta.getSchemas(null, "sal%"));
    print(meta.getTables(null, "public", "%", new String[] {"TABLE", "VIEW"}));
    print(meta.getColumns(null, "public", "people", "%"));
    print(meta.getColumns(null, "sales", "orders", "%"));
    print(meta.getPrimaryKeys(null, "sales", "orders"));
    print(meta.getImportedKeys(null, "sales", "orders"));
    print(meta.getUDTs(null, "public", "%", null));
    ResultSet indexes = meta.getIndexInfo(null, "sales", "orders", false, true);
    while (indexes.next()) System.out.println(indexes.getString("INDEX_NAME") + indexes.getString("ASC_OR_DESC"));
    System.out.println(meta.getTypeInfo().next() + meta.getSQLKeywords().substring(0, 20));
  }

  /** The fifth run of a statement prepares it on the server, and later ones use binary. */
  static void prepared(Connection db) throws SQLException {
    String filter = "balance = ? AND born = ? AND joined = ? AND key = ? AND id = ANY(?) OR name = ?";
    PreparedStatement statement = db.prepareStatement("SELECT * FROM people WHERE " + filter + " ORDER BY id");
    for (int run = 0; run < 8; run++) {
      statement.setBigDecimal(1, new BigDecimal("-1234.50"));
      statement.setObject(2, LocalDate.of(1990, 2, 3));
      statement.setObject(3, OffsetDateTime.parse("2020-06-01T08:00Z"));
      statement.setObject(4, UUID.fromString("a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"));
      statement.setObject(5, new int[] {1, 2});
      statement.setString(6, List.of("Ann", "Nil").get(run % 2));
      print(statement.executeQuery());
    }
    ResultSetMetaData columns = statement.getMetaData();
    for (int i = 1; i <= columns.getColumnCount(); i++) {
      System.out.println(List.of(columns.getColumnTypeName(i), columns.getPrecision(i), columns.isNullable(i), columns.getTableName(i)));
    }
  }

  static void streaming(Connection db) throws Exception {
    db.setAutoCommit(false);
    db.setReadOnly(true);
    db.setTransactionIsolation(Connection.TRANSACTION_REPEATABLE_READ);
    db.setSchema("sales");
    Statement statement = db.createStatement();
    statement.setFetchSize(128);
    BigDecimal sum = BigDecimal.ZERO;
    for (ResultSet rows = statement.executeQuery("SELECT total FROM orders"); rows.next(); ) sum = sum.add(rows.getBigDecimal(1));
    System.out.println(List.of(sum, db.getSchema(), db.getTransactionIsolation(), db.isValid(30)));
    Savepoint savepoint = db.setSavepoint();
    try {
      statement.setQueryTimeout(1);
      statement.executeQuery("SELECT max(a.id + b.id + c.id) FROM orders a, orders b, orders c");
    } catch (SQLException error) {
      System.out.println(error.getSQLState());
      db.rollback(savepoint);
    }
    StringWriter csv = new StringWriter();
    db.unwrap(PGConnection.class).getCopyAPI().copyOut("COPY (SELECT * FROM public.people ORDER BY id) TO STDOUT CSV", csv);
    System.out.println(csv);
    db.commit();
  }

  static void print(ResultSet rows) throws SQLException {
    while (rows.next()) {
      for (int i = 1; i <= rows.getMetaData().getColumnCount(); i++) {
        Object value = rows.getObject(i);
        System.out.print((value instanceof byte[] bytes ? java.util.Arrays.toString(bytes) : value) + "|");
      }
      System.out.println();
    }
  }
}
