package drill

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/verify/history"
)

const ms = time.Millisecond

// steady returns an operation for every 10 ms of 5 s, but for those of a pause.
func steady(kind history.Kind, pause history.Span) (ops []history.Op) {
	for at := time.Duration(0); at < 5*time.Second; at += 10 * ms {
		if at <= pause.From || at >= pause.To {
			ops = append(ops, history.Op{Kind: kind, Call: at, Return: at})
		}
	}
	return ops
}

func TestStatusIsHeldToOutages(t *testing.T) {
	var none history.Span
	outage := history.Span{From: time.Second, To: 2500 * ms}
	handover := history.Span{From: time.Second, To: 1600 * ms}
	always := func(time.Duration) bool { return true }
	for name, test := range map[string]struct {
		reads, writes history.Span
		healthy       func(at time.Duration) bool
		failure       string
	}{
		"no outage":  {reads: none, writes: none, healthy: always},
		"a handover": {reads: handover, writes: handover, healthy: always},
		"no reads":   {reads: outage, writes: outage, healthy: always, failure: "no read was served from 1000"},
		"no writes":  {reads: none, writes: outage, healthy: always, failure: "no write was served"},
		"the truth, and clients that are late": {
			reads: outage, writes: outage, healthy: func(at time.Duration) bool { return at < 1250*ms || at > 2000*ms },
		},
		"a moment of service that no client has caught": {
			reads: outage, writes: outage, healthy: func(at time.Duration) bool { return at == 1500*ms },
		},
	} {
		t.Run(name, func(t *testing.T) {
			var samples []statusSample
			for at := time.Duration(0); at < 5*time.Second; at += 100 * ms {
				samples = append(samples, statusSample{history.Span{From: at, To: at + ms}, test.healthy(at)})
			}
			ops := append(steady(history.Get, test.reads), steady(history.Set, test.writes)...)
			ops = append(ops, steady(history.Delete, none)...) // which a full disk takes
			var r Result
			err := r.judgeStatus(samples, ops, history.Span{To: 5 * time.Second}, 250*ms)
			if test.failure == "" {
				require.NoError(t, err)
			} else {
				require.ErrorContains(t, err, test.failure)
				require.Positive(t, r.FalselyHealthy)
			}
		})
	}
}

func TestUnknownOutcomesNeedAnExcuse(t *testing.T) {
	unknown := func(client, count int) (ops []history.Op) {
		for range count {
			ops = append(ops, history.Op{Client: client, Kind: history.Set, Unknown: true, Call: now(), Return: now()})
		}
		return ops
	}
	e := excuses{gateways: 3}
	require.Error(t, e.check(unknown(firstGatewayClient, 1)))

	e.loseGateway()
	e.loseNode("a")
	require.NoError(t, e.check(unknown(firstGatewayClient, pipelineDepth)))
	require.Error(t, e.check(unknown(firstGatewayClient, pipelineDepth+1)))
	require.Error(t, e.check(unknown(0, 1)), "the Go client retries through the loss of one node")

	e.loseNode("b")
	require.NoError(t, e.check(unknown(0, goWriters)))
	require.Error(t, e.check(unknown(0, goWriters+1)))

	e.healed()
	late := []history.Op{{Kind: history.Set, Unknown: true, Call: now() + ms, Return: now() + ms}}
	require.Error(t, e.check(late))
}

func TestRewindExcusesOnlyTheEndOfTheLedger(t *testing.T) {
	var entries []history.Op
	for _, at := range []time.Duration{1000, 3500, 3600, 4000, 6000} {
		entries = append(entries, history.Op{Kind: history.Set, Call: at * ms, Return: (at + 1) * ms})
	}
	w := rewind{killing: history.Span{From: 5000 * ms, To: 5100 * ms}, recovered: 6000 * ms}
	w.setFloor(entries)
	require.Equal(t, 3000*ms, w.floor)

	const x, o = true, false
	require.Equal(t, []bool{o, x, x, x, o}, w.excused(entries, []bool{x, x, x, x, x}), "not the old nor the new")
	require.Equal(t, []bool{o, o, o, x, o}, w.excused(entries, []bool{o, x, o, x, o}), "no gap")
}

func TestRewindAllowsOnlyRecentValues(t *testing.T) {
	set := func(at time.Duration, value int64) history.Op {
		return history.Op{Kind: history.Set, Key: "k", Value: value, Call: at * ms, Return: (at + 1) * ms}
	}
	for value, allowed := range map[int64]bool{history.Absent: false, 1: false, 2: true, 3: true, 4: false} {
		read := history.Op{Kind: history.Get, Key: "k", Value: value, Call: 7000 * ms, Return: 7001 * ms}
		ops := []history.Op{set(1000, 1), set(2000, 2), set(4000, 3), read}
		w := rewind{killing: history.Span{From: 5000 * ms, To: 5100 * ms}, recovered: 6000 * ms}
		w.setFloor(ops)
		require.Equal(t, allowed, len(history.Check(w.addTo(ops), false)) == 0, value)
	}
}
