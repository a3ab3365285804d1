// Package fscache puts HDFS files into a cache keyspace, counts what is there, and takes it out, for `hydractl fs`.
//
// A file is cached in chunks, under exactly the keys that the Java file system in hadoop/ uses, so that jobs find what
// has been loaded here. A key is made of the file's version, which is a hash of its blocks, and not of its path. So a
// changed file has other keys, and nothing ever needs to be invalidated (keys.go).
//
// [LoadHadoop] reads Hadoop's configuration, [Hadoop.Connect] finds the NameNode, and [Job.Run] lists a tree and then
// visits the chunks of its files in parallel. Start reading at [Job.Run] in job.go.
package fscache
