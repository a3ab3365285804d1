package doctor

import (
	"fmt"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/internal/sys/budget"
	"github.com/hydradb/hydradb/internal/sys/host"
)

// enoughClients is the number below which a host's limits are worth a warning.
const enoughClients = 1024

// Limits checks those on descriptors and mappings, for a node with so many workers.
func Limits(limits budget.Amount, workers int) Finding {
	plan := budget.NewPlan(limits, workers)
	load := budget.Load{Copies: 2 * workers}
	err := plan.Bears(load, 0)
	if err != nil {
		return judge("limits", err, Failure, "")
	}
	ledger := budget.NewLedger()
	ledger.SetPlan(plan, 0)
	ledger.SetLoad(load)
	clients, err := ledger.Capacity(budget.Native, budget.Connection(workers, false), enoughClients)
	if err != nil {
		err = fmt.Errorf("a node could take only %d clients: %w", clients, err)
	}
	good := fmt.Sprintf("%d open files and %d mappings", limits.Descriptors, limits.Mappings)
	return judge("limits", err, Warning, good)
}

// Memory checks that of the host and of our cgroups, of which keyspaces that are yet to be made may take so many
// bytes. It adds the warnings of a cluster that runs.
func Memory(root string, promised float64, running []string) Finding {
	all, err := host.ReadAll(root)
	warnings := running
	if err != nil {
		warnings = append(warnings, fmt.Sprintf("a node could not read all limits on its memory: %v", err))
	}
	for _, memory := range all {
		if warning := health.Overcommitted("the keyspaces", promised, memory); warning != "" {
			warnings = append(warnings, warning)
		}
	}
	level, nearest := host.Judge(all, host.Ample)
	if level > host.Ample {
		warnings = append(warnings, "data has no room to grow, since only "+available(nearest)+
			": stop what else uses it, or add memory")
	}
	if len(warnings) > 0 {
		return Finding{Check: "memory", Verdict: Warning, Detail: strings.Join(warnings, "; ")}
	}
	return Finding{Check: "memory", Verdict: OK, Detail: available(nearest)}
}

func available(memory host.Memory) string {
	return fmt.Sprintf("%s is available of %v", humanize.IBytes(uint64(memory.Available)), memory)
}
