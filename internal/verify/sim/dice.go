package sim

import (
	"math/rand/v2"
	"time"
)

// dice are the only source of randomness in a run. Each method draws once.
type dice struct{ random *rand.Rand }

func newDice(seed uint64) dice { return dice{random: rand.New(rand.NewPCG(seed, 0))} }

// intN returns a number from 0 to n-1.
func (d dice) intN(n int) int { return d.random.IntN(n) }

// chance is true with some probability.
func (d dice) chance(probability float64) bool { return d.random.Float64() < probability }

// upTo returns a time above zero, and at most the limit.
func (d dice) upTo(limit time.Duration) time.Duration {
	return time.Duration(d.random.Int64N(int64(limit))) + 1
}

// pick draws one of the choices, so a choice that is listed twice is twice as likely. It takes the dice, or anything
// that embeds them.
func pick[T any](dice interface{ intN(int) int }, choices ...T) T {
	return choices[dice.intN(len(choices))]
}
