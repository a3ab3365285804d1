package io.hydradb.hadoop;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.LongAdder;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.statistics.IOStatistics;
import org.apache.hadoop.fs.statistics.IOStatisticsSnapshot;

/** Decides where each read of an open file is served from, and what is loaded. It is safe for many threads. */
final class CachedFile {
  /** A reader that has wanted this much in a row will want whole chunks. A shorter read never waits for one. */
  private static final int BULK = 256 << 10;
  /** An array is filled through native memory, in pieces that stay in the processor's cache. */
  private static final int ARRAY_PIECE = 512 << 10;

  private final Cache cache;
  private final Source source;
  private final FileSystem.Statistics statistics;
  private final int chunkSize;
  /** The chunks that have been loaded for this reader, until it reaches their ends. None is loaded again meanwhile. */
  private final Set<Long> loaded = ConcurrentHashMap.newKeySet();
  private volatile Key recent = new Key(-1, null);
  private final LongAdder hits = new LongAdder();
  private final LongAdder hitBytes = new LongAdder();
  private final LongAdder misses = new LongAdder();
  private final LongAdder missBytes = new LongAdder();

  private record Key(long index, byte[] bytes) {}

  CachedFile(Cache cache, Source source, FileSystem.Statistics statistics) {
    this.cache = cache;
    this.source = source;
    this.statistics = statistics;
    chunkSize = cache.settings().chunkSize();
  }

  long length() {
    return source.version().length();
  }

  /** Reads as much as the buffer and the file allow. The reader has read run bytes right before the position. */
  int read(long position, ByteBuffer into, long run) throws IOException {
    int limit = into.limit();
    int size = (int) Math.min(into.remaining(), length() - position);
    try {
      for (long at = position, end = position + size; at < end;) {
        int piece = (int) Math.min(end - at, Math.min(chunkSize - at % chunkSize, into.isDirect() ? chunkSize : ARRAY_PIECE));
        readPiece(at, into.limit(into.position() + piece), run + at - position, end);
        at += piece;
      }
    } finally {
      into.limit(limit);
    }
    return size;
  }

  private void readPiece(long position, ByteBuffer into, long run, long end) throws IOException {
    long index = position / chunkSize;
    int offset = (int) (position % chunkSize);
    int size = into.remaining();
    boolean bulk = run + end - position >= Math.min(BULK, Math.min(chunkSize, length()));
    boolean ours = !loaded.isEmpty() && loaded.contains(index);
    if (ours && bulk) {
      readAhead(index, run, end);
    }
    boolean hit = readHeld(index, offset, into, bulk);
    boolean served = hit;
    if (!hit && !ours && cache.loader().start(source, index, bulk) && bulk) {
      loaded.add(index);
      readAhead(index, run, end);
      served = readHeld(index, offset, into, true);
    }
    if (served) {
      statistics.incrementBytesRead(size); // Spark takes a task's input from its own thread's count
    } else if (run > 0) {
      source.readOn(position, into);
    } else {
      source.readFully(position, into);
    }
    (hit && !ours ? hits : misses).increment();
    (hit && !ours ? hitBytes : missBytes).add(size);
    if (offset + size == chunkSize || position + size == length()) {
      loaded.remove(index);
    }
  }

  /** A load ends only once the cache has its chunk, so in this order none slips through. */
  private boolean readHeld(long index, int offset, ByteBuffer into, boolean wait) throws IOException {
    Key key = recent;
    if (key.index() != index) {
      key = new Key(index, source.version().chunkKey(chunkSize, index));
      recent = key;
    }
    return cache.loader().read(source.version(), index, offset, into, wait) || cache.connection().read(key.bytes(), offset, into);
  }

  /** Looks as far past the read's end as twice the run, so that a reader of a few columns does not load the others. */
  private void readAhead(long index, long run, long end) throws IOException {
    long last = Math.min((Math.min(end + 2 * run, length()) - 1) / chunkSize, index + cache.settings().readAhead());
    for (long next = index + 1; next <= last && cache.connection().takesWrites(); next++) {
      if (!loaded.contains(next) && !cache.loader().loading(source.version(), next)
          && !cache.connection().read(source.version().chunkKey(chunkSize, next), 0, ByteBuffer.allocate(0))
          && cache.loader().start(source, next, false)) {
        loaded.add(next);
      }
    }
  }

  /** The reader has gone back, so whatever it reads of the loaded chunks from now on is a hit like any other. */
  void forgetLoads() {
    loaded.clear();
  }

  void unbuffer() {
    forgetLoads();
    source.unbuffer();
  }

  void close() throws IOException {
    source.release();
  }

  IOStatistics statistics() {
    IOStatisticsSnapshot snapshot = new IOStatisticsSnapshot();
    snapshot.counters().put("hydra_hits", hits.sum());
    snapshot.counters().put("hydra_hit_bytes", hitBytes.sum());
    snapshot.counters().put("hydra_misses", misses.sum());
    snapshot.counters().put("hydra_miss_bytes", missBytes.sum());
    return snapshot;
  }
}
