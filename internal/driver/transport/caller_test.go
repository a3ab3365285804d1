package transport

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/wire"
)

func FuzzWelcome(f *testing.F) {
	f.Add(wire.JSON(wire.Welcome{Lanes: 4}))
	f.Add(wire.JSON(wire.Welcome{Refusal: &wire.Refusal{Message: "no"}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		if welcome, err := parseWelcome("fuzz", data); err == nil {
			require.Nil(t, welcome.Refusal)
			require.LessOrEqual(t, uint(welcome.Lanes), uint(wire.MaxLanes))
		}
	})
}
