package io.hydradb.hadoop;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.concurrent.atomic.AtomicInteger;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.StreamCapabilities;
import org.apache.hadoop.util.functional.CallableRaisingIOE;

/** An open file of the file system behind the cache. It stays open while its stream or a load has a hold on it. */
final class Source {
  private static final int PIECE = 128 << 10;

  private final FSDataInputStream in;
  private final Version version;
  private final CallableRaisingIOE<Version> current;
  private final AtomicInteger holds = new AtomicInteger(1);

  Source(FSDataInputStream in, Version version, CallableRaisingIOE<Version> current) {
    this.in = in;
    this.version = version;
    this.current = current;
  }

  Version version() {
    return version;
  }

  /** Tells whether all that has been read so far belongs to the version. */
  boolean unchanged() throws IOException {
    return version.equals(current.apply());
  }

  /** Fills the buffer. Any number of threads may do so at once. */
  void readFully(long position, ByteBuffer into) throws IOException {
    if (into.hasArray()) {
      in.readFully(position, into.array(), into.arrayOffset() + into.position(), into.remaining());
      into.position(into.limit());
    } else if (in.hasCapability(StreamCapabilities.PREADBYTEBUFFER)) {
      in.readFully(position, into);
    } else {
      byte[] piece = new byte[Math.min(into.remaining(), PIECE)];
      for (long at = position; into.hasRemaining(); at += piece.length) {
        int size = Math.min(piece.length, into.remaining());
        in.readFully(at, piece, 0, size);
        into.put(piece, 0, size);
      }
    }
  }

  /** Fills the buffer as part of a sequence of reads, for which HDFS keeps a connection open. */
  void readOn(long position, ByteBuffer into) throws IOException {
    // Hadoop's own positioned read moves the position for a while, under this lock.
    synchronized (in.getWrappedStream()) {
      in.seek(position);
      if (into.hasArray()) {
        in.readFully(into.array(), into.arrayOffset() + into.position(), into.remaining());
        into.position(into.limit());
        return;
      }
      long end = position + into.remaining();
      boolean direct = in.hasCapability(StreamCapabilities.READBYTEBUFFER);
      while (direct && into.hasRemaining()) {
        direct = in.read(into) > 0;
      }
      if (into.hasRemaining()) {
        readFully(end - into.remaining(), into);
      }
    }
  }

  void unbuffer() {
    in.unbuffer();
  }

  /** Takes a hold, unless the file is closed. */
  boolean hold() {
    return holds.getAndUpdate(count -> count == 0 ? 0 : count + 1) > 0;
  }

  void release() throws IOException {
    if (holds.decrementAndGet() == 0) {
      in.close();
    }
  }
}
