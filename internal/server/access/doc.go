// Package access decides who may do what on a node, and reads the secrets for that. None of its errors shows a secret.
//
// There are three kinds of token. The administrator's token may change the cluster, and the nodes' token may replicate.
// Both may use every keyspace, and both are given to a node at its start. A keyspace's own tokens are kept in the
// cluster's catalog, and may read, or read and write, that keyspace alone.
//
// A token is turned into a [Digest] as soon as it arrives, and a [Guard] answers all questions about it. Start with
// [Guard.Rights].
package access
