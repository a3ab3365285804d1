package invariant

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestChecksAreOnInTestsUnlessTurnedOff(t *testing.T) {
	require.True(t, enabled(""))
	require.True(t, enabled("1"))
	require.False(t, enabled("0"))
}

func TestOnlyABrokenInvariantPanics(t *testing.T) {
	defer func(was bool) { Enabled = was }(Enabled)
	Enabled = true
	require.NotPanics(t, func() { Check(true, "all is well") })
	require.PanicsWithValue(t, "an invariant is broken: all is well", func() { Check(false, "all is well") })

	Enabled = false
	require.NotPanics(t, func() { Check(false, "all is well") })
}
