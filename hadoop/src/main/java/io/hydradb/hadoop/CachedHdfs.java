package io.hydradb.hadoop;

import java.io.IOException;
import java.net.URI;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.PathHandle;
import org.apache.hadoop.hdfs.DistributedFileSystem;

/** HDFS with its reads cached. As fs.hdfs.impl, it caches hdfs:// paths as they are. */
public final class CachedHdfs extends DistributedFileSystem {
  private Settings settings;
  private volatile boolean verifying = true; // what is read without checksums must not reach others

  @Override
  public void initialize(URI uri, Configuration conf) throws IOException {
    settings = Settings.of(conf);
    super.initialize(uri, conf);
  }

  @Override
  public FSDataInputStream open(Path path, int bufferSize) throws IOException {
    return cached(super.open(path, bufferSize));
  }

  @Override
  public FSDataInputStream open(PathHandle handle, int bufferSize) throws IOException {
    return cached(super.open(handle, bufferSize));
  }

  private FSDataInputStream cached(FSDataInputStream in) throws IOException {
    return verifying ? Cache.wrap(settings, in, statistics) : in;
  }

  @Override
  public void setVerifyChecksum(boolean verify) {
    verifying = verify;
    super.setVerifyChecksum(verify);
  }

  @Override
  public void close() throws IOException {
    Cache.settle(settings);
    super.close();
  }
}
