package io.hydradb.hadoop;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.attribute.FileTime;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.fs.EtagSource;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DFSInputStream;
import org.apache.hadoop.hdfs.client.HdfsDataInputStream;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;

/** Names the bytes of a file, so that a chunk is never changed or invalidated: other bytes have other keys. */
record Version(String digest, long length) {
  /** A file that has changed this recently could change again, and keep its times. */
  private static final long SETTLE_MILLIS = 2000;

  byte[] chunkKey(int chunkSize, long index) {
    return ("fs:" + digest + ":" + chunkSize + ":" + index).getBytes(UTF_8);
  }

  /** Names what a stream of HDFS reads, or returns null for an empty or encrypted file. */
  static Version of(HdfsDataInputStream in) throws IOException {
    long length = in.getVisibleLength();
    if (length == 0 || !(in.getWrappedStream() instanceof DFSInputStream)) {
      return null;
    }
    return of(in.getAllBlocks().stream().map(LocatedBlock::getBlock).toList(), length);
  }

  /** HDFS never gives a block's id to another, and raises its generation whenever it changes. */
  static Version of(List<ExtendedBlock> blocks, long length) {
    StringBuilder text = new StringBuilder("hdfs " + blocks.get(0).getBlockPoolId() + " " + length);
    for (ExtendedBlock block : blocks) {
      text.append(' ').append(block.getBlockId()).append('_').append(block.getGenerationStamp());
    }
    return new Version(digest(text.toString()), length);
  }

  /** Names a file of any other file system, or returns null if it is not to be cached now. */
  static Version of(FileSystem fs, Path path) throws IOException {
    FileStatus status = fs.getFileStatus(path);
    long changed = status.getModificationTime();
    String etag = status instanceof EtagSource source && source.getEtag() != null ? source.getEtag() : "";
    String inode = "";
    if (status.isEncrypted() || status.getLen() == 0) {
      return null;
    }
    if ("file".equals(status.getPath().toUri().getScheme())) {
      // The same path is another file on another host, and a local file's modification time can be set back.
      Map<String, Object> unix = Files.readAttributes(java.nio.file.Path.of(status.getPath().toUri()), "unix:dev,ino,ctime");
      changed = ((FileTime) unix.get("ctime")).toMillis();
      inode = unix.get("dev") + " " + unix.get("ino") + " " + unix.get("ctime");
    }
    if (etag.isEmpty() && (changed == 0 || System.currentTimeMillis() - changed < SETTLE_MILLIS)) {
      return null;
    }
    String text = String.join("\0", "file", status.getPath().toString(), status.getLen() + " " + changed, etag, inode);
    return new Version(digest(text), status.getLen());
  }

  private static String digest(String text) {
    try {
      return HexFormat.of().formatHex(MessageDigest.getInstance("SHA-256").digest(text.getBytes(UTF_8)), 0, 16);
    } catch (NoSuchAlgorithmException e) {
      throw new IllegalStateException("every Java has SHA-256", e);
    }
  }
}
