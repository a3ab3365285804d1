package io.hydradb.hadoop;

import io.hydradb.Hydra;
import io.hydradb.HydraException;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A client that never fails. After an error it answers every read with a miss at once, and reconnects in the background,
 * so that a job waits for a dead cluster only once.
 */
final class Connection {
  private static final Logger LOG = LoggerFactory.getLogger(Connection.class);

  private final Settings settings;
  private final Executor afterPause;
  private final AtomicBoolean warned = new AtomicBoolean();
  private volatile Hydra client; // null while the cluster is left alone
  private volatile boolean refusing; // it takes no writes, although it answers reads

  Connection(Settings settings, Executor background) {
    this.settings = settings;
    afterPause = CompletableFuture.delayedExecutor(settings.pauseMillis(), TimeUnit.MILLISECONDS, background);
    connect(null);
  }

  /** Also tries the key that has failed, if any, since one shard can be down while the others answer. */
  private void connect(byte[] failedKey) {
    Hydra fresh = null;
    try {
      fresh = Hydra.connect(settings.addr(), settings.client());
      if (failedKey != null) {
        fresh.getRange(failedKey, 0, ByteBuffer.allocate(0));
      }
      client = fresh;
    } catch (HydraException e) {
      warn(e);
      if (fresh != null) {
        fresh.close();
      }
      afterPause.execute(() -> connect(failedKey));
    }
  }

  boolean takesWrites() {
    return client != null && !refusing;
  }

  /** Fills the buffer from an offset of a chunk, or returns false and leaves its position. */
  boolean read(byte[] key, int offset, ByteBuffer into) {
    Hydra used = client;
    int start = into.position();
    try {
      if (used != null && used.getRange(key, offset, into) != Hydra.NOT_FOUND && !into.hasRemaining()) {
        return true;
      }
    } catch (HydraException e) {
      if (e.status() != HydraException.Status.WRONG_TYPE) {
        giveUp(used, key, e);
      }
    }
    into.position(start);
    return false;
  }

  void write(byte[] key, ByteBuffer chunk) {
    Hydra used = client;
    try {
      if (used != null && !refusing) {
        used.set(key, chunk, Duration.ZERO);
      }
    } catch (HydraException e) {
      if (e.status() == HydraException.Status.FULL || e.status() == HydraException.Status.DENIED) {
        warn(e);
        refusing = true;
        afterPause.execute(() -> refusing = false);
      } else {
        giveUp(used, key, e);
      }
    }
  }

  private synchronized void giveUp(Hydra used, byte[] key, HydraException cause) {
    if (client == used) {
      client = null;
      warn(cause);
      afterPause.execute(() -> {
        used.close();
        connect(key);
      });
    }
  }

  private void warn(HydraException cause) {
    if (warned.compareAndSet(false, true)) {
      LOG.warn("The HydraDB cache at {} is out of use for now, so files are read without it. This is said only once. Cause: {}",
          settings.addr(), cause.getMessage());
    } else {
      LOG.debug("The HydraDB cache at {}: {}", settings.addr(), cause.getMessage());
    }
  }
}
