package io.hydradb.hadoop;

import static org.junit.jupiter.api.Assertions.assertEquals;

import java.io.File;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.stream.IntStream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.client.HdfsDataInputStream;
import org.apache.spark.sql.Dataset;
import org.apache.spark.sql.Row;
import org.apache.spark.sql.SparkSession;
import org.junit.jupiter.api.Test;

/** Reads from the cache beside the same HDFS with a warm page cache. `make bench-hadoop` runs it. */
class Benchmark {
  private static final int SIZE = 512 << 20;
  private static final int ROUNDS = 7;
  private static final int WARM_UP = 2;
  private static final int RANDOM_READS = 3000;
  private static final Path FILE = new Path("/bench/file");
  private static final Path TABLE = new Path("/bench/table");

  /** The modern short-circuit reader needs libhadoop.so, which is not on Maven. This older one opens the block files too. */
  private static final Map<String, String> SHORT_CIRCUIT = Map.of("dfs.client.read.shortcircuit", "true",
      "dfs.client.use.legacy.blockreader.local", "true", "dfs.client.context", "local");
  private static final Map<String, String> CACHED =
      Map.of("fs.hdfs.impl", CachedHdfs.class.getName(), "fs.hydra.chunk.size", "4m");

  private final byte[] pattern = Rig.random(1 << 20);

  private interface Trial {
    /** Returns the seconds that count. */
    double run(FileSystem fs, Map<String, String> settings) throws Exception;
  }

  /** Takes turns between the three, and prints medians. Each ratio is of one round. */
  private static void compare(String what, Trial trial) throws Exception {
    List<Map<String, String>> sides = List.of(Map.of(), SHORT_CIRCUIT, CACHED);
    double[][] seconds = new double[sides.size()][ROUNDS];
    for (int round = -WARM_UP; round < ROUNDS; round++) {
      for (int side = 0; side < sides.size(); side++) {
        Configuration conf = Rig.conf();
        sides.get(side).forEach(conf::set);
        try (FileSystem fs = FileSystem.newInstance(conf)) {
          seconds[side][Math.max(round, 0)] = trial.run(fs, sides.get(side));
        }
      }
    }
    System.out.printf("| %s | %.0f | %.0f | %.0f | %s | %s |%n", what, sorted(seconds[0])[ROUNDS / 2] * 1e3,
        sorted(seconds[1])[ROUNDS / 2] * 1e3, sorted(seconds[2])[ROUNDS / 2] * 1e3, ratio(seconds[0], seconds[2]),
        ratio(seconds[1], seconds[2]));
  }

  private static double[] sorted(double[] values) {
    return Arrays.stream(values).sorted().toArray();
  }

  private static String ratio(double[] peer, double[] ours) {
    double[] ratios = IntStream.range(0, ROUNDS).mapToDouble(i -> peer[i] / ours[i]).sorted().toArray();
    return String.format("%.2f (%.2f to %.2f)", ratios[ROUNDS / 2], ratios[0], ratios[ROUNDS - 1]);
  }

  private static double since(long start) {
    return (System.nanoTime() - start) / 1e9;
  }

  private void check(long position, ByteBuffer got) {
    for (int at : new int[] {0, got.position() - 1}) {
      assertEquals(pattern[(int) ((position + at) % pattern.length)], got.get(at));
    }
  }

  private double sequential(FileSystem fs, Map<String, String> settings, ByteBuffer buffer) throws IOException {
    long start = System.nanoTime();
    try (FSDataInputStream in = fs.open(FILE)) {
      for (long position = 0; position < SIZE; position += buffer.position()) {
        if (buffer.clear().isDirect()) {
          in.read(buffer);
        } else {
          buffer.position(in.read(buffer.array()));
        }
        check(position, buffer);
      }
      if (settings == SHORT_CIRCUIT) {
        assertEquals(SIZE, ((HdfsDataInputStream) in).getReadStatistics().getTotalShortCircuitBytesRead());
      }
    }
    return since(start);
  }

  private double random(FileSystem fs) throws IOException {
    ByteBuffer buffer = ByteBuffer.allocate(64 << 10);
    long start = System.nanoTime();
    try (FSDataInputStream in = fs.open(FILE)) {
      for (long position : new Random().longs(RANDOM_READS, 0, SIZE - buffer.capacity()).toArray()) {
        in.readFully(position, buffer.array());
        check(position, buffer.position(buffer.capacity()));
      }
      assertEquals(0, Rig.count(in, "hydra_misses"));
    }
    return since(start);
  }

  private static long act(String action, Path path) throws Exception {
    return Rig.HYDRA.run("fs", action, Rig.root("hdfs") + path).get("cached_bytes").asLong();
  }

  @Test
  void run() throws Exception {
    try (OutputStream out = Rig.HDFS.create(FILE)) {
      for (int written = 0; written < SIZE; written += pattern.length) {
        out.write(pattern);
      }
    }
    System.out.println("| case | HDFS, ms | short-circuit, ms | cached, ms | speed against HDFS | against short-circuit |");
    System.out.println("|---|---|---|---|---|---|");
    ByteBuffer array = ByteBuffer.allocate(64 << 10);
    Trial cold = (fs, settings) -> {
      act("evict", FILE);
      double seconds = sequential(fs, settings, array);
      if (settings == CACHED) {
        Rig.until("one pass has cached the file", () -> act("status", FILE) == SIZE);
      }
      return seconds;
    };
    compare("cold, 512 MiB in 64 KiB arrays", cold);
    Rig.DATA_NODE.reconfigureProperty("dfs.datanode.data.read.bandwidthPerSec", String.valueOf(250 << 20));
    compare("cold, with the DataNode held to 250 MiB/s", cold);
    Rig.DATA_NODE.reconfigureProperty("dfs.datanode.data.read.bandwidthPerSec", "0");
    compare("512 MiB in 64 KiB arrays", (fs, settings) -> sequential(fs, settings, array));
    ByteBuffer direct = ByteBuffer.allocateDirect(1 << 20);
    compare("512 MiB in 1 MiB direct buffers", (fs, settings) -> sequential(fs, settings, direct));
    compare(RANDOM_READS + " random reads of 64 KiB", (fs, settings) -> random(fs));
    act("evict", FILE);
    query();
  }

  private static void query() throws Exception {
    try (SparkSession spark = SparkSession.builder().master("local[2]").config("spark.ui.enabled", false)
        .config("spark.hadoop.fs.hydra.addr", Rig.HYDRA.addr()).config("spark.hadoop.fs.hdfs.impl.disable.cache", true)
        .config("spark.sql.warehouse.dir", new File("target").toURI().toString()).getOrCreate()) {
      String[] columns = IntStream.range(0, 8).mapToObj(i -> "xxhash64(id, " + i + ") c" + i).toArray(String[]::new);
      String table = Rig.root("hdfs") + TABLE;
      spark.range(0, 8 << 20, 1, 4).selectExpr(columns).write().option("compression", "none").parquet(table);
      act("warm", TABLE);
      String[] sums = IntStream.range(0, 8).mapToObj(i -> "bit_xor(c" + i + ")").toArray(String[]::new);
      List<Row> expected = spark.read().parquet(table).selectExpr(sums).collectAsList();
      compare("Spark SQL: aggregate 512 MiB of Parquet", (fs, settings) -> {
        Dataset<Row> rows = spark.read().options(settings).parquet(table).selectExpr(sums);
        long start = System.nanoTime();
        assertEquals(expected, rows.collectAsList());
        return since(start);
      });
    }
  }
}
