/** Hadoop file systems that read through a HydraDB cache. The file system behind them stays the truth. */
package io.hydradb.hadoop;
