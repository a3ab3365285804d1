package control

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"
)

// judge draws the conclusions from the copies' digests.
func (s *ShardVerification) judge() {
	groups := s.groupByMemory()
	var findings []string
	if len(groups) > 1 {
		findings = append(findings, s.judgeMemories(groups))
	}
	findings = append(findings, s.judgeDisks()...)
	differs := len(findings) > 0
	for _, c := range s.Copies {
		if c.NotChecked != "" {
			findings = append(findings, fmt.Sprintf("The copy on %s was not checked: %s.", c.Node, c.NotChecked))
		}
	}
	s.Finding = strings.Join(findings, " ")

	switch {
	case differs:
		s.Outcome = Different
		s.Remedies = s.remedies(groups)
	case len(findings) > 0:
		s.Outcome = NotChecked
	case len(groups) == 0:
		s.Outcome = SingleCopy
	default:
		s.Outcome = Equal
	}
}

// judgeDisks marks and describes the copies whose disks are damaged, or differ from their memory.
func (s *ShardVerification) judgeDisks() (findings []string) {
	for _, c := range s.Copies {
		if !c.badDisk() {
			continue
		}
		c.Odd = true
		if c.Damage != "" {
			findings = append(findings, fmt.Sprintf("The disk of %s is damaged: %s.", c.Node, c.Damage))
		} else {
			findings = append(findings, fmt.Sprintf("The disk of %s differs from its memory.", c.Node))
		}
	}
	return findings
}

func (c *CopyVerification) badDisk() bool {
	return c.Damage != "" || (c.Disk != nil && *c.Disk != *c.Memory)
}

// group is copies whose memories are equal.
type group []*CopyVerification

func (g group) names() (names []string) {
	for _, c := range g {
		names = append(names, c.Node)
	}
	return names
}

func (g group) String() string { return english.WordSeries(g.names(), "and") }

// bestSource returns the copy to repair the others from. Above all it should not need a repair itself. Next it should
// be the primary, which spares a handover.
func (g group) bestSource() *CopyVerification {
	drawbacks := func(c *CopyVerification) (weight int) {
		if c.badDisk() {
			weight += 2
		}
		if !c.Primary {
			weight++
		}
		return weight
	}
	return slices.MinFunc(g, func(a, b *CopyVerification) int { return drawbacks(a) - drawbacks(b) })
}

// groupByMemory groups the copies that were checked. The largest group comes first.
func (s *ShardVerification) groupByMemory() (groups []group) {
	for _, c := range s.Copies {
		if c.Memory == nil {
			continue
		}
		i := slices.IndexFunc(groups, func(g group) bool { return *g[0].Memory == *c.Memory })
		if i < 0 {
			groups = append(groups, group{c})
		} else {
			groups[i] = append(groups[i], c)
		}
	}
	slices.SortStableFunc(groups, func(a, b group) int { return len(b) - len(a) })
	return groups
}

// isMajority counts the copies that were not checked too, since they might all side with another group.
func (s *ShardVerification) isMajority(g group) bool { return 2*len(g) > len(s.Copies) }

// judgeMemories marks the copies outside the majority, if there is one, and describes the difference.
func (s *ShardVerification) judgeMemories(groups []group) (finding string) {
	if !s.isMajority(groups[0]) {
		return "The copies differ and there is no majority, so nothing here tells which is right: " +
			"choose by what you know of the keys."
	}
	odd := slices.Concat(groups[1:]...)
	for _, c := range odd {
		c.Odd = true
	}
	return fmt.Sprintf("The memory of %s differs from that of %s, which are the majority.", odd, groups[0])
}

// remedies returns the remedy that keeps the majority, or else one for each group, for the operator to choose from.
func (s *ShardVerification) remedies(groups []group) (remedies []Remedy) {
	if len(s.Copies) == 1 {
		return []Remedy{{
			Purpose: "To store what is in memory anew, stop the keyspace's writers and keep the node running; " +
				"its tokens must be added again afterwards",
			Commands: []string{
				fmt.Sprintf("hydractl backup %[1]s.backup --keyspace %[1]s", s.Keyspace),
				"hydractl keyspace drop " + s.Keyspace,
				fmt.Sprintf("hydractl restore %s.backup", s.Keyspace),
			},
		}}
	}
	if s.isMajority(groups[0]) {
		groups = groups[:1]
	}
	for _, kept := range groups {
		remedies = append(remedies, s.remedyKeeping(kept))
	}
	return remedies
}

// remedyKeeping returns the commands that give all checked copies the memory of one group.
func (s *ShardVerification) remedyKeeping(kept group) Remedy {
	source := kept.bestSource()
	var replaced group
	for _, c := range s.Copies {
		if c != source && c.Memory != nil && (c.badDisk() || !slices.Contains(kept, c)) {
			replaced = append(replaced, c)
		}
	}
	if len(replaced) == 0 {
		return Remedy{
			Purpose:  fmt.Sprintf("Keep %s running, bring the other copies back, and ask again", source.Node),
			Commands: []string{"hydractl cluster verify --disk --keyspace " + s.Keyspace},
		}
	}
	remedy := Remedy{Purpose: "To keep what is in the memory of " + kept.String()}
	remedy.Commands = append(remedy.Commands, s.repairCommand(replaced, source))
	if source.badDisk() { // once another copy has its memory, that copy can repair it in turn
		remedy.Commands = append(remedy.Commands, s.repairCommand(group{source}, replaced[0]))
	}
	return remedy
}

func (s *ShardVerification) repairCommand(replaced group, source *CopyVerification) string {
	nodes := strings.Join(replaced.names(), " ")
	return fmt.Sprintf("hydractl cluster repair %s %d %s --from %s", s.Keyspace, s.ID, nodes, source.Node)
}
