package resp

import (
	"fmt"
	"strings"
	"testing"

	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// One operation is a pipeline of 32 SETs and 32 GETs.
func BenchmarkParsePipeline(b *testing.B) {
	const pairs = 32
	var pipeline string
	for i := range pairs {
		key := fmt.Sprintf("user:%010d", i)
		pipeline += testkit.Command("SET", key, strings.Repeat("v", 100)) + testkit.Command("GET", key)
	}
	p := Parser{Limit: 2 * MaxLine}
	input := strings.NewReader("")
	b.SetBytes(int64(len(pipeline)))
	b.ReportAllocs()
	for b.Loop() {
		input.Reset(pipeline)
		parsed := 0
		for p.Fill(input, func() {}) == nil {
			parsed += parseBuffered(&p)
		}
		if parsed != 2*pairs {
			b.Fatalf("%d commands were parsed", parsed)
		}
	}
}

func parseBuffered(p *Parser) (count int) {
	for {
		args, _ := p.Next(false)
		if args == nil {
			return count
		}
		count++
	}
}
