package main

import (
	"testing"

	"golang.org/x/tools/go/analysis/analysistest"

	"github.com/hydradb/hydradb/internal/verify/testkit"
)

func TestEachRuleFindsItsBreachAndNoOther(t *testing.T) {
	analysistest.Run(t, testkit.Root(t), analyzer, "./internal/verify/style/testdata/sample")
}
