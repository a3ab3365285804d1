package history

import (
	"math"
	"time"
)

const (
	never = time.Duration(math.MaxInt64)
	// driftShare is the part of a time span by which clocks may disagree about it: 1/20 is 5%.
	driftShare = 20
	// rounding covers that a TTL and the clock that it is added to both count whole milliseconds.
	rounding = 2 * time.Millisecond
)

// item is what a key holds. The zero item is an absent key.
type item struct {
	value  int64
	fields Fields
	// version is the item's own if versionKnown is set. Otherwise the item's is some greater one.
	version      uint64
	versionKnown bool
	expiry       expiry
}

func (it item) exists() bool { return it.value != Absent || it.fields != Fields{} }

func (it item) mayHaveVersion(version uint64) bool {
	if it.versionKnown {
		return version == it.version
	}
	return it.exists() && version > it.version
}

// expiry bounds the moment at which an item goes. The zero expiry is that of an item that stays.
type expiry struct {
	earliest time.Duration
	latest   time.Duration
	// longest is set while latest is open, after a write of unknown outcome. It counts from the first return of an
	// operation that comes after that write.
	longest time.Duration
}

// expiryOf returns the bounds of the expiry that a write gives its key.
func expiryOf(op *Op) expiry {
	switch {
	case op.Deadline != 0:
		drift := max(op.Deadline-op.Call, 0)/driftShare + rounding
		return expiry{earliest: op.Deadline - drift - op.Early, latest: op.Deadline + drift + op.Late}
	case op.TTL == 0:
		return expiry{}
	}
	drift := op.TTL/driftShare + rounding
	earliest := op.Call + op.TTL - drift - op.Early
	longest := op.TTL + drift + op.Late
	if op.Unknown {
		return expiry{earliest: earliest, latest: never, longest: longest}
	}
	return expiry{earliest: earliest, latest: op.Return + longest}
}

// state is one way that a key can be after some operations.
type state struct {
	item
	// newest is the greatest version that the key is known to have had. No delete and no rewind lowers it.
	newest uint64
	// reached is a time that must have come, since an item has expired. It is 0 once the calls have passed it.
	reached time.Duration
}

func (s state) emptied() state {
	s.item = item{}
	return s
}

// appendAged adds the states that op can find, given that time has passed since s.
func (s state) appendAged(states []state, op *Op) []state {
	if !op.Unknown {
		if op.Return < s.reached {
			return states
		}
		if s.expiry.longest != 0 {
			s.expiry = expiry{earliest: s.expiry.earliest, latest: op.Return + s.expiry.longest}
		}
	}
	if op.Call >= s.reached {
		s.reached = 0
	}
	if s.expiry == (expiry{}) {
		return append(states, s)
	}
	if op.Call <= s.expiry.latest {
		states = append(states, s)
	}
	if op.Unknown || op.Return >= s.expiry.earliest {
		gone := s.emptied()
		if s.expiry.earliest > op.Call {
			gone.reached = max(s.reached, s.expiry.earliest)
		}
		states = append(states, gone)
	}
	return states
}

// appendNext adds the states that can follow when a client's operation takes effect in s: none if it cannot.
func (s state) appendNext(states []state, op *Op) []state {
	add := func(next state, possible bool) {
		if possible {
			states = append(states, next)
		}
	}
	// A conditional write either changes the key, or finds that it must not.
	conditional := func(mayHold, mayFail bool, changed item) {
		if mayHold && (op.Done || op.Unknown) {
			add(s.write(op, changed))
		}
		add(s, mayFail && !op.Done)
	}
	replacement := item{value: op.Value, expiry: expiryOf(op)}
	edited := s.item

	switch op.Kind {
	case Get:
		add(s.read(op, s.value == op.Value))
	case HGet:
		add(s.read(op, s.fields[op.Field] == op.Value))
	case HGetAll:
		add(s.read(op, s.fields == op.Fields))
	case Set:
		add(s.write(op, replacement))
	case SetIfAbsent:
		conditional(!s.exists(), s.exists(), replacement)
	case CompareAndSet:
		matches := s.mayHaveVersion(op.IfVersion)
		conditional(matches, !matches || !s.versionKnown, replacement)
	case Delete:
		conditional(s.exists(), !s.exists(), item{})
	case Expire:
		edited.expiry = replacement.expiry
		conditional(s.exists(), !s.exists(), edited)
	case Incr:
		edited.value++
		if op.Unknown || edited.value == op.Value {
			add(s.write(op, edited))
		}
	case HSet:
		edited.fields[op.Field] = op.Value
		add(s.write(op, edited))
	case HDel:
		found := s.fields[op.Field] != Absent
		edited.fields[op.Field] = Absent
		conditional(found, !found, edited)
	case HIncr:
		edited.fields[op.Field]++
		if op.Unknown || edited.fields[op.Field] == op.Value {
			add(s.write(op, edited))
		}
	}
	return states
}

// read learns the item's version, if op tells it.
func (s state) read(op *Op, valueMatches bool) (next state, possible bool) {
	if !valueMatches || op.Version == 0 {
		return s, valueMatches
	}
	possible = s.mayHaveVersion(op.Version)
	s.version = op.Version
	s.versionKnown = true
	s.newest = max(s.newest, op.Version)
	return s, possible
}

// write stores an item under a version that is greater than any before it.
func (s state) write(op *Op, written item) (next state, possible bool) {
	possible = op.Version == 0 || op.Version > s.newest
	s.newest = max(s.newest, op.Version)
	if !written.exists() {
		return s.emptied(), possible
	}
	s.item = written
	s.version = s.newest
	s.versionKnown = op.Version != 0
	return s, possible
}
