package budget

import (
	"testing"

	"github.com/stretchr/testify/require"
)

var (
	fewFiles    = Amount{Descriptors: 1024, Mappings: 65530}
	fewMappings = Amount{Descriptors: 1 << 20, Mappings: 4096}
	client      = Connection(4, false)
	link        = Connection(2, false)
)

func planned(limits Amount) *Ledger {
	l := NewLedger()
	l.SetPlan(NewPlan(limits, 4), 0)
	l.SetLoad(Load{Copies: 10, Links: link.Times(12)})
	return l
}

// exhaust takes a cost until that is refused.
func exhaust(l *Ledger, account Account, cost Amount) (count int, err error) {
	for ; ; count++ {
		err = l.Take(account, cost)
		if err != nil {
			return count, err
		}
	}
}

func TestClientsLeaveRoomForDataAndReplication(t *testing.T) {
	for limits, remedy := range map[Amount]string{fewFiles: "ulimit -n", fewMappings: "vm.max_map_count"} {
		l := planned(limits)
		capacity, capacityErr := l.Capacity(Native, client, 4096)
		clients, err := exhaust(l, Native, client)
		require.ErrorContains(t, err, remedy)
		require.Equal(t, err, capacityErr)
		require.Equal(t, capacity, clients)

		require.NoError(t, l.Take(Redis, Socket))
		require.NoError(t, l.Take(Outgoing, client))
		require.NoError(t, l.Take(Links, link.Times(12)))
		require.NoError(t, l.Take(Segments, Region.Times(40)))
		require.NoError(t, l.Shortage())
	}
}

func TestRedisClientsLeaveRoomForTheConnectionsThatServeThem(t *testing.T) {
	l := planned(fewFiles)
	_, _ = exhaust(l, Redis, Socket)
	served, _ := exhaust(l, Native, client)
	require.Greater(t, served, 16)
}

func TestDataStopsBeforeItIsRefusedAndLeavesRoomForClients(t *testing.T) {
	for _, limits := range []Amount{fewFiles, fewMappings} {
		l := planned(limits)
		for l.Shortage() == nil {
			require.NoError(t, l.Take(Segments, Region))
		}
		require.Len(t, l.Short(), 1)
		left, _ := exhaust(l, Segments, Region)
		require.GreaterOrEqual(t, left, 2*10)

		for _, account := range []Account{Native, Outgoing} {
			require.NoError(t, l.Take(account, client))
		}
		l.Give(Segments, Region.Times(left+1))
		require.NoError(t, l.Shortage())
	}
}

func TestAllUsesTogetherStayInThePool(t *testing.T) {
	l := planned(fewFiles)
	for account := Redis; account >= Segments; account-- {
		_, _ = exhaust(l, account, Socket)
	}
	total := 0
	for _, use := range l.Uses() {
		total += use.Descriptors
		require.EqualValues(t, 1, use.Refusals)
	}
	require.Equal(t, l.pool.plan.Pool.Descriptors, total)
}

func TestInheritedDescriptorsComeOutOfThePool(t *testing.T) {
	l := planned(fewFiles)
	before, _ := l.Capacity(Redis, Socket, 1024)
	l.SetPlan(l.pool.plan, 500)
	after, _ := l.Capacity(Redis, Socket, 1024)
	require.Less(t, after, before-300)
}
