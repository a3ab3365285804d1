package fscache

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestLocations(t *testing.T) {
	h := Hadoop{
		"fs.defaultFS":          "hdfs://main:9000",
		"fs.hydra.backing.old":  "hdfs://other",
		"fs.hydra.backing.lake": "s3a://bucket",
	}
	for location, want := range map[string]string{
		"/a b/100%":     "main:9000 /a b/100%",
		"a":             "main:9000 a",
		"hydra:///a":    "main:9000 /a",
		"hdfs:/a":       "main:9000 /a",
		"HDFS://nn/a?b": "nn /a?b",
		"hydra://nn:1":  "nn:1 /",
		"hydra://old/a": "other /a",
		"/a:/b":         "main:9000 /a:/b",
	} {
		authority, name, err := h.resolve(location)
		require.NoError(t, err)
		require.Equal(t, want, authority+" "+name)
	}
	for _, location := range []string{"hydra://lake/a", "file:///a", "s3a://bucket/a"} {
		_, _, err := h.resolve(location)
		require.ErrorContains(t, err, "not in HDFS")
	}
	_, _, err := Hadoop{"fs.defaultFS": "file:///"}.resolve("/a")
	require.ErrorContains(t, err, "HADOOP_CONF_DIR")
}
