package io.hydradb.hadoop;

import java.io.IOException;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executor;
import java.util.concurrent.Executors;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.client.HdfsDataInputStream;
import org.apache.hadoop.io.IOUtils;
import org.apache.hadoop.util.functional.CallableRaisingIOE;

/** What the file systems of one JVM that have equal settings share, from their first read until it exits. */
record Cache(Settings settings, Connection connection, Loader loader) {
  private static final Map<Settings, Cache> CACHES = new ConcurrentHashMap<>();
  private static final Executor BACKGROUND = Executors.newCachedThreadPool(task -> {
    Thread thread = new Thread(task, "hydra-cache");
    thread.setDaemon(true);
    return thread;
  });

  private static Cache of(Settings settings) {
    return CACHES.computeIfAbsent(settings, key -> {
      Connection connection = new Connection(key, BACKGROUND);
      return new Cache(key, connection, new Loader(key, connection, BACKGROUND));
    });
  }

  static void settle(Settings settings) {
    Cache cache = settings == null ? null : CACHES.get(settings);
    if (cache != null) {
      cache.loader().settle();
    }
  }

  /** Returns a stream of HDFS with the cache before it, or as it is if it is not to be cached. */
  static FSDataInputStream wrap(Settings settings, FSDataInputStream in, FileSystem.Statistics statistics) throws IOException {
    return in instanceof HdfsDataInputStream hdfs ? wrap(settings, in, () -> Version.of(hdfs), null, statistics) : in;
  }

  /** Opens a file of any file system. */
  static FSDataInputStream open(Settings settings, FileSystem fs, Path path, int bufferSize, FileSystem.Statistics statistics)
      throws IOException {
    // HDFS tells what a stream reads. Elsewhere, that is known only if the file is the same before and after the open.
    Version before = "hdfs".equals(fs.getUri().getScheme()) ? null : Version.of(fs, path);
    FSDataInputStream in = fs.open(path, bufferSize);
    if (before == null || in instanceof HdfsDataInputStream || in.getWrappedStream() instanceof CachedInputStream) {
      return wrap(settings, in, statistics);
    }
    return wrap(settings, in, () -> Version.of(fs, path), before, statistics);
  }

  private static FSDataInputStream wrap(Settings settings, FSDataInputStream in, CallableRaisingIOE<Version> current,
      Version before, FileSystem.Statistics statistics) throws IOException {
    try {
      Version version = current.apply();
      if (version == null || (before != null && !before.equals(version))) {
        return in;
      }
      CachedFile file = new CachedFile(of(settings), new Source(in, version, current), statistics);
      return new FSDataInputStream(new CachedInputStream(file));
    } catch (IOException | RuntimeException e) {
      IOUtils.closeStream(in);
      throw e;
    }
  }
}
