package bench

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
)

// Workload is a mix of GETs and updates.
type Workload struct {
	GetPercent int
	Zipfian    bool
}

// Workloads are the six of the HydraDB paper, the read-only ones first.
var Workloads = []Workload{
	{GetPercent: 100, Zipfian: true},
	{GetPercent: 100, Zipfian: false},
	{GetPercent: 90, Zipfian: true},
	{GetPercent: 90, Zipfian: false},
	{GetPercent: 50, Zipfian: true},
	{GetPercent: 50, Zipfian: false},
}

func (w Workload) String() string {
	if w.Zipfian {
		return fmt.Sprintf("zipf-%d", w.GetPercent)
	}
	return fmt.Sprintf("uniform-%d", w.GetPercent)
}

// ParseWorkload reads a name such as zipf-90 or uniform-100.
func ParseWorkload(name string) (w Workload, err error) {
	distribution, percent, _ := strings.Cut(name, "-")
	w.Zipfian = distribution == "zipf"
	_, err = fmt.Sscan(percent, &w.GetPercent)
	if err != nil || w.String() != name || w.GetPercent < 0 || w.GetPercent > 100 {
		return w, fmt.Errorf("unknown workload %q: write zipf-N or uniform-N, where N is the percentage of GETs", name)
	}
	return w, nil
}

// operation is a record's number, with the top bit set for an update.
type operation uint32

const update operation = 1 << 31

func (op operation) record() uint32 { return uint32(op &^ update) }

func (op operation) isUpdate() bool { return op&update != 0 }

// Trace is the operations of a workload.
type Trace struct {
	Workload
	ops    []operation
	played int // how many operations Play has run, which may be more than there are
}

// Trace draws count operations on a number of records.
func (w Workload) Trace(records, count int, seed uint64) *Trace {
	return &Trace{Workload: w, ops: w.generate(records, count, seed)}
}

// generate makes the operations ahead of the run, since drawing them costs as much as a GET.
func (w Workload) generate(records, count int, seed uint64) []operation {
	random := rand.New(rand.NewPCG(seed, uint64(w.GetPercent)))
	draw := func() int { return random.IntN(records) }
	if w.Zipfian {
		z := newZipf(records)
		// Multiplying by a prime above every count of records is a permutation. It keeps the popular
		// records from lying side by side in the order of the load.
		const scatter = 1<<31 - 1
		draw = func() int { return z.rank(random.Float64()) * scatter % records }
	}
	ops := make([]operation, count)
	for i := range ops {
		ops[i] = operation(draw())
		if random.IntN(100) >= w.GetPercent {
			ops[i] |= update
		}
	}
	return ops
}

// zipf holds the probability of each rank and those before it. The standard library's distribution needs an
// exponent above 1, and YCSB's own method is only close.
type zipf []float64

// theta is the exponent of the distribution, as in YCSB.
const theta = 0.99

// newZipf keeps its last result, since a run asks for the same one many times.
func newZipf(n int) zipf {
	if z := lastZipf.Load(); z != nil && len(*z) == n {
		return *z
	}
	z := make(zipf, n)
	sum := 0.0
	for i := range z {
		sum += math.Pow(float64(i+1), -theta)
		z[i] = sum
	}
	for i := range z {
		z[i] /= sum
	}
	lastZipf.Store(&z)
	return z
}

var lastZipf atomic.Pointer[zipf]

// rank turns a uniform number from 0 to 1 into a rank, of which 0 is the most popular.
func (z zipf) rank(u float64) int {
	rank, _ := slices.BinarySearch(z, u)
	return rank
}
