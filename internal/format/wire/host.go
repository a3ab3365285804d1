package wire

import (
	"bytes"
	"cmp"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/sys/budget"
)

// HostReport is what a node says of its use of its host.
type HostReport struct {
	Limits          budget.Amount         `json:"limits,omitzero"`
	OpenDescriptors int                   `json:"open_descriptors,omitempty"`
	Uses            map[string]budget.Use `json:"uses,omitempty"` // by account
	// MaxClients and MaxRedisClients are the node's settings, or what its limits allow if that is less.
	MaxClients      int `json:"max_clients,omitempty"`
	MaxRedisClients int `json:"max_redis_clients,omitempty"`

	Memory   []budget.Memory `json:"memory,omitempty"`         // of the host, and of each cgroup with a lower limit
	Promised float64         `json:"promised_bytes,omitempty"` // the sum of its copies' limits
	// Overfull names the stores that have a primary here which holds more than its limit.
	Overfull []string `json:"overfull,omitempty"`
	Pressure Pressure `json:"pressure,omitzero"`
	Warnings []string `json:"warnings,omitempty"`
}

// Pressure is what a node that is near a limit of its host asks of the shards that have a copy on it.
type Pressure struct {
	// StopCaches keeps caches from growing.
	StopCaches bool `json:"stop_caches,omitempty"`
	// ShrinkCaches has caches give memory back.
	ShrinkCaches bool `json:"shrink_caches,omitempty"`
	// StopStores keeps stores from growing.
	StopStores bool `json:"stop_stores,omitempty"`
	// StopLarge refuses large writes, even those that replace as much as they add.
	StopLarge bool `json:"stop_large,omitempty"`
	// Cause names the limit and the remedy, for an operator.
	Cause string `json:"cause,omitempty"`
}

// And returns the pressure that asks for all that either does. If only one of them stops stores, it gives the cause.
func (p Pressure) And(other Pressure) Pressure {
	both := Pressure{
		StopCaches:   p.StopCaches || other.StopCaches,
		ShrinkCaches: p.ShrinkCaches || other.ShrinkCaches,
		StopStores:   p.StopStores || other.StopStores,
		StopLarge:    p.StopLarge || other.StopLarge,
		Cause:        cmp.Or(p.Cause, other.Cause),
	}
	if other.StopStores && !p.StopStores {
		both.Cause = other.Cause
	}
	return both
}

// ForPressure is the purpose of a [PressureNotice]. A node of the first release refuses it.
const ForPressure Purpose = "pressure"

// PressureNotice is the hello by which a node tells the primaries of its copies of its pressure.
type PressureNotice struct {
	Hello
	From     cluster.Member `json:"from"`
	Pressure Pressure       `json:"pressure"`
}

// hostCauseMark tells a cause from the old value, which the reply to a refused swap may carry.
const hostCauseMark = "\x00host\x00"

// HostCause returns the value of a Full reply for which a host's limit is to blame, and not the keyspace's.
func HostCause(cause string) []byte { return []byte(hostCauseMark + cause) }

// ParseHostCause is the reverse of HostCause.
func ParseHostCause(value []byte) (cause string, found bool) {
	text, found := bytes.CutPrefix(value, []byte(hostCauseMark))
	if !found {
		return "", false
	}
	return string(text), true
}
