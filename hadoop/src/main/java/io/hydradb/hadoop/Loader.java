package io.hydradb.hadoop;

import java.io.IOException;
import java.io.InterruptedIOException;
import java.nio.ByteBuffer;
import java.util.Deque;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Executor;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Brings chunks from their sources into the cache, in the background and in a bounded number of buffers. */
final class Loader {
  private static final Logger LOG = LoggerFactory.getLogger(Loader.class);
  private static final long PATIENCE_MILLIS = 2000;

  private final Settings settings;
  private final Connection connection;
  private final Executor background;
  private final Semaphore room;
  private final Deque<ByteBuffer> spare = new ConcurrentLinkedDeque<>();
  private final Map<Chunk, Load> loads = new ConcurrentHashMap<>();

  private record Chunk(Version version, long index) {}

  /** A chunk on its way. Readers are served from its buffer until the cache has it. */
  private static final class Load {
    private final CountDownLatch done = new CountDownLatch(1);
    private final AtomicInteger holds = new AtomicInteger(1);
    private ByteBuffer buffer;
    private boolean good;
  }

  Loader(Settings settings, Connection connection, Executor background) {
    this.settings = settings;
    this.connection = connection;
    this.background = background;
    room = new Semaphore(settings.buffers());
  }

  boolean loading(Version version, long index) {
    return !loads.isEmpty() && loads.containsKey(new Chunk(version, index));
  }

  /** Tells whether the chunk is now on its way. If all buffers are in use, it may wait for one. */
  boolean start(Source source, long index, boolean wait) throws InterruptedIOException {
    try {
      if (!connection.takesWrites() || !room.tryAcquire(wait ? PATIENCE_MILLIS : 0, TimeUnit.MILLISECONDS)) {
        return false;
      }
    } catch (InterruptedException e) {
      throw interrupted();
    }
    Chunk chunk = new Chunk(source.version(), index);
    Load load = new Load();
    if (loads.putIfAbsent(chunk, load) != null) {
      room.release();
    } else if (source.hold()) {
      background.execute(() -> run(source, chunk, load));
    } else {
      finish(chunk, load);
    }
    return true;
  }

  private void run(Source source, Chunk chunk, Load load) {
    try {
      try {
        fetch(source, chunk.index(), load);
      } finally {
        load.done.countDown();
        source.release();
      }
      if (load.good) {
        connection.write(chunk.version().chunkKey(settings.chunkSize(), chunk.index()), load.buffer);
      }
    } catch (IOException | RuntimeException | OutOfMemoryError e) {
      LOG.debug("A chunk was not loaded; whoever needs it reads it for itself, and sees the error", e);
    } finally {
      finish(chunk, load);
    }
  }

  private void fetch(Source source, long index, Load load) throws IOException {
    load.buffer = spare.pollLast();
    if (load.buffer == null) {
      load.buffer = ByteBuffer.allocateDirect(settings.chunkSize());
    }
    long start = index * settings.chunkSize();
    source.readFully(start, load.buffer.clear().limit((int) Math.min(settings.chunkSize(), source.version().length() - start)));
    load.buffer.flip();
    load.good = source.unchanged();
  }

  private void finish(Chunk chunk, Load load) {
    loads.remove(chunk);
    load.done.countDown();
    release(load);
  }

  private void release(Load load) {
    if (load.holds.decrementAndGet() == 0) {
      if (load.buffer != null) {
        spare.addLast(load.buffer);
      }
      room.release();
    }
  }

  /** Fills the buffer from a chunk that is on its way, or returns false. */
  boolean read(Version version, long index, int offset, ByteBuffer into, boolean wait) throws InterruptedIOException {
    Load load = loads.isEmpty() ? null : loads.get(new Chunk(version, index));
    if (load == null || load.holds.getAndUpdate(count -> count == 0 ? 0 : count + 1) == 0) {
      return false;
    }
    try {
      if (wait) {
        load.done.await();
      }
      boolean good = load.done.getCount() == 0 && load.good;
      if (good) {
        into.put(load.buffer.slice(offset, into.remaining()));
      }
      return good;
    } catch (InterruptedException e) {
      throw interrupted();
    } finally {
      release(load);
    }
  }

  /** Waits a short while for the loads under way, so that a job that ends leaves in the cache what it has read. */
  void settle() {
    try {
      if (room.tryAcquire(settings.buffers(), PATIENCE_MILLIS, TimeUnit.MILLISECONDS)) {
        room.release(settings.buffers());
      }
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
  }

  private static InterruptedIOException interrupted() {
    Thread.currentThread().interrupt();
    return new InterruptedIOException("interrupted while a chunk was loaded");
  }
}
