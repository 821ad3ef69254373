import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.sql.Connection;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;
import java.sql.Types;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.StringJoiner;
import java.util.stream.Collectors;
import javax.sql.XAConnection;
import javax.transaction.xa.XAException;
import javax.transaction.xa.XAResource;
import javax.transaction.xa.Xid;
import org.mariadb.jdbc.MariaDbDataSource;

/**
 * MariaDB Connector/J, answering the requests that program_test.go describes. It has one of its own:
 * {@code batch SQL ROW...}, where a row is values with spaces between, gives the update counts.
 */
public final class ConnectorJ {
  private static final HexFormat HEX = HexFormat.of();
  private static final Map<String, String> OPTIONS = Map.of(
      "client", "useServerPrepStmts=false",
      "server", "useServerPrepStmts=true",
      "rewritten", "rewriteBatchedStatements=true",
      "bulk", "useServerPrepStmts=true&useBulkStmts=true");

  private record Id(int getFormatId, byte[] getGlobalTransactionId, byte[] getBranchQualifier) implements Xid {
    /** Takes a plain name, or what {@link #show} gives. */
    static Xid parse(String text) {
      String[] parts = text.split(":");
      return parts.length == 1
          ? new Id(1, text.getBytes(UTF_8), new byte[] {1})
          : new Id(Integer.parseInt(parts[0]), HEX.parseHex(parts[1]), HEX.parseHex(parts[2]));
    }

    static String show(Xid xid) {
      return xid.getFormatId() + ":" + HEX.formatHex(xid.getGlobalTransactionId()) + ":" + HEX.formatHex(xid.getBranchQualifier());
    }
  }

  private final Connection connection;
  private final XAResource resource;
  private Xid branch;

  private ConnectorJ(XAConnection xa) throws SQLException {
    connection = xa.getConnection();
    resource = xa.getXAResource();
  }

  public static void main(String[] args) throws Exception {
    // Without TLS, MySQL's default login needs the server's key.
    String login = "user=%s&password=%s&allowPublicKeyRetrieval=true".formatted(System.getenv("DB_USER"), System.getenv("DB_PASSWORD"));
    String url = "jdbc:mariadb://%s:%s/%s?%s&%s".formatted(args[1], args[2], args[3], login, OPTIONS.get(args[0]));
    var client = new ConnectorJ(new MariaDbDataSource(url).getXAConnection());
    var in = new BufferedReader(new InputStreamReader(System.in, UTF_8));
    var out = new PrintStream(System.out, true, UTF_8);
    for (String line; (line = in.readLine()) != null; ) {
      List<String> fields = List.of(line.split("\t"));
      try {
        out.println(client.answer(fields.get(0), fields.subList(1, fields.size())));
      } catch (SQLException | XAException failure) {
        out.println("error " + serverCode(failure));
      }
    }
  }

  private static int serverCode(Exception failure) throws Exception {
    for (Throwable cause = failure; cause != null; cause = cause.getCause()) {
      if (cause instanceof SQLException refusal && refusal.getErrorCode() > 0) {
        return refusal.getErrorCode();
      }
    }
    throw failure;
  }

  private String answer(String verb, List<String> args) throws SQLException, XAException {
    switch (verb) {
      case "version" -> {
        return "MariaDB Connector/J " + connection.getMetaData().getDriverVersion();
      }
      case "read", "write", "batch" -> {
        return run(verb, args.get(0), args.subList(1, args.size()));
      }
      case "begin" -> connection.setAutoCommit(false);
      case "commit" -> {
        connection.commit();
        connection.setAutoCommit(true);
      }
      case "rollback" -> {
        connection.rollback();
        connection.setAutoCommit(true);
      }
      case "start" -> {
        branch = Id.parse(args.get(0));
        resource.start(branch, XAResource.TMNOFLAGS);
      }
      case "prepare" -> {
        resource.end(branch, XAResource.TMSUCCESS);
        resource.prepare(branch);
        return Id.show(branch);
      }
      case "finish" -> decide(args.get(0), branch);
      case "decide" -> decide(args.get(0), Id.parse(args.get(1)));
      case "recover" -> {
        Xid[] xids = resource.recover(XAResource.TMSTARTRSCAN | XAResource.TMENDRSCAN);
        return Arrays.stream(xids).map(Id::show).sorted().collect(Collectors.joining(" "));
      }
      default -> throw new IllegalArgumentException("no such request: " + verb);
    }
    return "ok";
  }

  private void decide(String decision, Xid xid) throws XAException {
    if (decision.equals("commit")) {
      resource.commit(xid, false);
    } else {
      resource.rollback(xid);
    }
  }

  private String run(String verb, String sql, List<String> values) throws SQLException {
    // Asking for keys would keep a batch from being rewritten or sent in bulk.
    int keys = verb.equals("write") ? Statement.RETURN_GENERATED_KEYS : Statement.NO_GENERATED_KEYS;
    try (PreparedStatement statement = connection.prepareStatement(sql, keys)) {
      if (verb.equals("batch")) {
        for (String row : values) {
          bind(statement, List.of(row.split(" ")));
          statement.addBatch();
        }
        return Arrays.toString(statement.executeBatch());
      }
      bind(statement, values);
      if (verb.equals("read")) {
        return show(statement.executeQuery());
      }
      int count = statement.executeUpdate();
      String id = show(statement.getGeneratedKeys());
      return count + " affected" + (id.isEmpty() ? "" : ", id " + id);
    }
  }

  private static void bind(PreparedStatement statement, List<String> values) throws SQLException {
    int position = 0;
    for (String value : values) {
      String text = value.substring(1);
      switch (value.charAt(0)) {
        case 'i' -> statement.setInt(++position, Integer.parseInt(text));
        case 's' -> statement.setString(++position, text);
        case 'b' -> statement.setBytes(++position, HEX.parseHex(text));
        default -> statement.setNull(++position, Types.VARCHAR);
      }
    }
  }

  private static String show(ResultSet rows) throws SQLException {
    var table = new StringJoiner("; ");
    while (rows.next()) {
      var row = new StringJoiner(",");
      for (int column = 1; column <= rows.getMetaData().getColumnCount(); column++) {
        String cell = rows.getString(column);
        row.add(cell == null ? "NULL" : cell);
      }
      table.add(row.toString());
    }
    return table.toString();
  }
}
