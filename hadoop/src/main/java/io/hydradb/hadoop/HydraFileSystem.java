package io.hydradb.hadoop;

import java.io.IOException;
import java.net.URI;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.PathHandle;

/**
 * The file system for hydra://. hydra://NAME/PATH is that path of fs.hydra.backing.NAME, or else of hdfs://NAME;
 * hydra:///PATH is that path of fs.defaultFS.
 */
public final class HydraFileSystem extends AliasFileSystem {
  static final String SCHEME = "hydra";

  private Settings settings;
  private volatile boolean verifying = true; // what is read without checksums must not reach others

  @Override
  public String getScheme() {
    return SCHEME;
  }

  @Override
  public void initialize(URI uri, Configuration conf) throws IOException {
    settings = Settings.of(conf);
    String name = uri.getAuthority();
    URI backing = name == null ? getDefaultUri(conf) : URI.create(conf.getTrimmed("fs.hydra.backing." + name, "hdfs://" + name));
    if (backing.getScheme() == null || SCHEME.equalsIgnoreCase(backing.getScheme())
        || (name != null && backing.getPath() != null && backing.getPath().length() > 1)) {
      String setting = name == null ? "fs.defaultFS" : "fs.hydra.backing." + name;
      throw new IllegalArgumentException(uri + " stands for " + backing + ": set " + setting
          + " to another file system, without a path, such as hdfs://namenode:8020");
    }
    super.initialize(uri, conf);
    standFor(URI.create(SCHEME + "://" + (name == null ? "/" : name)), FileSystem.newInstance(backing, conf));
  }

  @Override
  public FSDataInputStream open(Path path, int bufferSize) throws IOException {
    return verifying ? Cache.open(settings, real(), toReal(path), bufferSize, statistics) : real().open(toReal(path), bufferSize);
  }

  @Override
  public FSDataInputStream open(PathHandle handle, int bufferSize) throws IOException {
    FSDataInputStream in = real().open(handle, bufferSize);
    return verifying ? Cache.wrap(settings, in, statistics) : in;
  }

  @Override
  public void setVerifyChecksum(boolean verify) {
    verifying = verify;
    real().setVerifyChecksum(verify);
  }

  @Override
  public void close() throws IOException {
    Cache.settle(settings);
    super.close();
  }
}
