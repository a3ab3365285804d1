package io.hydradb.hadoop;

import java.io.EOFException;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.ReadOnlyBufferException;
import java.util.Locale;
import java.util.Set;
import org.apache.hadoop.fs.ByteBufferPositionedReadable;
import org.apache.hadoop.fs.ByteBufferReadable;
import org.apache.hadoop.fs.CanUnbuffer;
import org.apache.hadoop.fs.FSExceptionMessages;
import org.apache.hadoop.fs.FSInputStream;
import org.apache.hadoop.fs.StreamCapabilities;
import org.apache.hadoop.fs.statistics.IOStatistics;
import org.apache.hadoop.fs.statistics.IOStatisticsSource;

/**
 * Hadoop's stream interfaces on a cached file. Vectored reads are Hadoop's own, which put each range straight into its
 * buffer: merging ranges would only add a copy.
 */
final class CachedInputStream extends FSInputStream
    implements ByteBufferReadable, ByteBufferPositionedReadable, CanUnbuffer, StreamCapabilities, IOStatisticsSource {
  private static final Set<String> CAPABILITIES = Set.of(READBYTEBUFFER, PREADBYTEBUFFER, UNBUFFER, IOSTATISTICS, VECTOREDIO);
  /** The cache checks values in blocks of this size, so no shorter read is cheaper. */
  private static final int BLOCK = 16 << 10;
  private static final int WINDOW = 128 << 10;

  private final CachedFile file;
  private volatile boolean closed;
  private long position;
  private long run; // bytes that have been fetched in a row, up to fetched
  private long fetched;
  private ByteBuffer window; // for short reads; its limit stands for fetched

  CachedInputStream(CachedFile file) {
    this.file = file;
  }

  @Override
  public synchronized int read() throws IOException {
    checkOpen();
    if (position >= file.length()) {
      return -1;
    }
    if (buffered() == 0) {
      fillWindow();
    }
    return window.get(window.limit() - (int) (fetched - position++)) & 0xff;
  }

  @Override
  public int read(byte[] into, int offset, int length) throws IOException {
    validatePositionedReadArgs(0, into, offset, length);
    return read(ByteBuffer.wrap(into, offset, length));
  }

  @Override
  public synchronized int read(ByteBuffer into) throws IOException {
    if (!canRead(position, into)) {
      return into.hasRemaining() ? -1 : 0;
    }
    long start = position;
    while (into.hasRemaining() && position < file.length()) {
      int size = Math.min(buffered(), into.remaining());
      if (size > 0) {
        into.put(window.slice(window.limit() - buffered(), size));
        position += size;
      } else if (into.remaining() < BLOCK) {
        fillWindow();
      } else {
        position += fetch(into);
      }
    }
    return (int) (position - start);
  }

  private int buffered() {
    return window != null && position < fetched && fetched - position <= window.limit() ? (int) (fetched - position) : 0;
  }

  private void fillWindow() throws IOException {
    ByteBuffer filling = window == null ? ByteBuffer.allocate(WINDOW) : window;
    window = null;
    long size = position == fetched ? Math.min(Math.max(run, BLOCK), WINDOW) : BLOCK;
    fetch(filling.clear().limit((int) (size - (position + size) % BLOCK)));
    window = filling.flip();
  }

  private int fetch(ByteBuffer into) throws IOException {
    if (position < fetched) {
      file.forgetLoads();
    }
    if (position != fetched) {
      run = 0;
    }
    if (window != null) {
      window.limit(0);
    }
    int size = file.read(position, into, run);
    run += size;
    fetched = position + size;
    return size;
  }

  @Override
  public int read(long at, byte[] into, int offset, int length) throws IOException {
    validatePositionedReadArgs(at, into, offset, length);
    return read(at, ByteBuffer.wrap(into, offset, length));
  }

  @Override
  public int read(long at, ByteBuffer into) throws IOException {
    if (!canRead(at, into)) {
      return into.hasRemaining() ? -1 : 0;
    }
    return file.read(at, into, 0);
  }

  @Override
  public void readFully(long at, ByteBuffer into) throws IOException {
    read(at, into);
    if (into.hasRemaining()) {
      throw new EOFException(FSExceptionMessages.EOF_IN_READ_FULLY);
    }
  }

  private boolean canRead(long at, ByteBuffer into) throws IOException {
    checkOpen();
    if (at < 0) {
      throw new EOFException("position is negative: " + at);
    }
    if (into.isReadOnly()) {
      throw new ReadOnlyBufferException();
    }
    return into.hasRemaining() && at < file.length();
  }

  private void checkOpen() throws IOException {
    if (closed) {
      throw new IOException(FSExceptionMessages.STREAM_IS_CLOSED);
    }
  }

  @Override
  public synchronized void seek(long to) throws IOException {
    checkOpen();
    if (to < 0 || to > file.length()) {
      throw new EOFException((to < 0 ? FSExceptionMessages.NEGATIVE_SEEK : FSExceptionMessages.CANNOT_SEEK_PAST_EOF) + ": " + to);
    }
    position = to;
  }

  @Override
  public synchronized long skip(long count) throws IOException {
    long skipped = Math.max(Math.min(count, file.length() - position), 0);
    seek(position + skipped);
    return skipped;
  }

  @Override
  public synchronized long getPos() {
    return position;
  }

  @Override
  public synchronized int available() throws IOException {
    checkOpen();
    return (int) Math.min(file.length() - position, Integer.MAX_VALUE);
  }

  @Override
  public boolean seekToNewSource(long to) {
    return false;
  }

  @Override
  public synchronized void unbuffer() {
    window = null;
    if (!closed) {
      file.unbuffer();
    }
  }

  @Override
  public boolean hasCapability(String capability) {
    return CAPABILITIES.contains(capability.toLowerCase(Locale.ROOT));
  }

  @Override
  public IOStatistics getIOStatistics() {
    return file.statistics();
  }

  @Override
  public synchronized void close() throws IOException {
    if (!closed) {
      closed = true;
      window = null;
      file.close();
    }
  }
}
