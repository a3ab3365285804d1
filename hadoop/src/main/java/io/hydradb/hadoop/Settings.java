package io.hydradb.hadoop;

import io.hydradb.Hydra;
import java.util.Map;
import java.util.Objects;
import java.util.TreeMap;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.conf.Configuration;

/** The fs.hydra settings. File systems with equal ones share a connection. */
record Settings(String addr, Map<String, String> client, int chunkSize, int readAhead, int buffers, long pauseMillis) {
  static Settings of(Configuration conf) {
    Map<String, String> client = new TreeMap<>();
    client.put("keyspace", conf.getTrimmed("fs.hydra.keyspace", "cache"));
    client.put("timeout", millis(conf, "fs.hydra.timeout", 2000) + "ms");
    for (String name : new String[] {"transport", "token_file", "tls_ca", "share_pointers"}) {
      String value = conf.getTrimmed("fs.hydra." + name.replace('_', '.'), "");
      if (!value.isEmpty()) {
        client.put(name, value);
      }
    }
    return new Settings(
        conf.getTrimmed("fs.hydra.addr", Objects.requireNonNullElse(System.getenv("HYDRA_ADDR"), "127.0.0.1:7420")), client,
        number(conf, "fs.hydra.chunk.size", 4 << 20, 64 << 10, Hydra.MAX_VALUE_SIZE),
        number(conf, "fs.hydra.readahead.chunks", 2, 0, 64), number(conf, "fs.hydra.buffers", 8, 1, 1024),
        millis(conf, "fs.hydra.pause", 5000));
  }

  private static int number(Configuration conf, String name, int usual, int least, int most) {
    long value;
    try {
      value = conf.getLongBytes(name, usual);
    } catch (IllegalArgumentException e) {
      value = -1;
    }
    if (value < least || value > most) {
      throw new IllegalArgumentException(
          name + " is " + conf.get(name) + ": give " + least + " to " + most + ", as a number that may end in k or m");
    }
    return (int) value;
  }

  private static long millis(Configuration conf, String name, long usual) {
    long value;
    try {
      value = conf.getTimeDuration(name, usual, TimeUnit.MILLISECONDS);
    } catch (IllegalArgumentException e) {
      value = 0;
    }
    if (value <= 0) {
      throw new IllegalArgumentException(name + " is " + conf.get(name) + ": give a time above zero, such as 500ms or 2s");
    }
    return value;
  }
}
