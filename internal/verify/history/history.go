package history

import (
	"fmt"
	"strings"
	"time"
)

// Kind says what an operation was.
type Kind uint8

// The kinds. Values are positive integers, so that Incr works on any of them. A key is used either for strings or for
// a hash; Delete, Expire and Rewind apply to both.
const (
	Get Kind = iota
	Set
	SetIfAbsent
	// Incr adds 1, and keeps the expiry.
	Incr
	Delete
	// Rewind is no client's: it marks a loss that the keyspace's durability allows. At one moment between its call and
	// its return, the key may go back to a state that it has had since Floor. A key in a cache may only be forgotten.
	Rewind
	// CompareAndSet sets the key if that has the version IfVersion.
	CompareAndSet
	// Expire gives the key a TTL or a Deadline. With neither, it takes the expiry away.
	Expire
	HSet
	HGet
	HDel
	// HIncr adds 1 to a field.
	HIncr
	HGetAll
)

var kindNames = [...]string{
	"get", "set", "set-if-absent", "incr", "delete", "rewind", "compare-and-set", "expire",
	"hset", "hget", "hdel", "hincr", "hgetall",
}

func (k Kind) String() string { return kindNames[k] }

// Reads reports whether the operation leaves its key as it is.
func (k Kind) Reads() bool { return k == Get || k == HGet || k == HGetAll }

// Absent stands for a key or a field that does not exist.
const Absent = 0

// Fields are the values of a hash, whose fields are known by their numbers.
type Fields [4]int64

// Op is one operation that may have had an effect. Its times are on one clock for all clients.
type Op struct {
	Client int    `json:"client"`
	Kind   Kind   `json:"kind"`
	Key    string `json:"key"`
	// Value is the one written, the one read, or the sum.
	Value int64 `json:"value"`
	// Done tells that a SetIfAbsent or a CompareAndSet has set the key, or that a Delete, an Expire or an HDel has
	// found what it was for.
	Done bool `json:"done,omitempty"`
	// Unknown marks a write that may take effect at any time after its call, or never. Its Return is when the client
	// gave up.
	Unknown bool          `json:"unknown,omitempty"`
	Call    time.Duration `json:"call"`
	Return  time.Duration `json:"return"`

	// Field is the index in Fields that an HSet, HGet, HDel or HIncr is about.
	Field int `json:"field,omitempty"`
	// Fields is what an HGetAll has read.
	Fields Fields `json:"fields,omitzero"`

	// Version is the one that was read, or that a write gave the key. It is 0 if the client was not told.
	Version   uint64 `json:"version,omitempty"`
	IfVersion uint64 `json:"if_version,omitempty"`

	// TTL is the time to live that a Set, SetIfAbsent, CompareAndSet or Expire gives, or 0.
	TTL time.Duration `json:"ttl,omitempty"`
	// Deadline is an absolute time of expiry, given in place of a TTL, or 0.
	Deadline time.Duration `json:"deadline,omitempty"`
	// Early and Late say by how much the key may expire before and after its time. The drift of clock rates and the
	// rounding to milliseconds are allowed for besides.
	Early time.Duration `json:"early,omitempty"`
	Late  time.Duration `json:"late,omitempty"`

	// Floor is the last moment that a Rewind cannot undo: whatever had taken effect by then is durable.
	Floor time.Duration `json:"floor,omitempty"`
	// Wipe lets a Rewind also leave the key absent, as it does where the durability is none.
	Wipe bool `json:"wipe,omitempty"`
}

func (op Op) String() string {
	return fmt.Sprintf("%v..%v client %d: %s", op.Call, op.Return, op.Client, op.describe())
}

func (op Op) describe() string {
	var text strings.Builder
	addIf := func(applies bool, format string, args ...any) {
		if applies {
			fmt.Fprintf(&text, format, args...)
		}
	}
	kind := op.Kind
	conditional := kind == SetIfAbsent || kind == CompareAndSet || kind == Delete || kind == Expire || kind == HDel

	addIf(true, "%v %s", kind, op.Key)
	addIf(kind == HSet || kind == HGet || kind == HDel || kind == HIncr, "[%d]", op.Field)
	addIf(kind == HGetAll, " %v", op.Fields)
	addIf(kind != HGetAll && kind != Rewind && kind != Expire && kind != HDel, " %d", op.Value)
	addIf(kind == Rewind, " to %v or later", op.Floor)
	addIf(op.Wipe, ", or to nothing")
	addIf(kind == CompareAndSet, " if at version %#x", op.IfVersion)
	addIf(op.TTL != 0, " for %v", op.TTL)
	addIf(op.Deadline != 0, " until %v", op.Deadline)
	addIf(op.Early != 0 || op.Late != 0, " (-%v, +%v)", op.Early, op.Late)
	addIf(conditional && !op.Unknown, ": %v", op.Done)
	addIf(op.Version != 0, ", version %#x", op.Version)
	addIf(op.Unknown, ", outcome unknown")
	return text.String()
}

// ByKey splits a history.
func ByKey(ops []Op) map[string][]Op {
	keys := map[string][]Op{}
	for _, op := range ops {
		keys[op.Key] = append(keys[op.Key], op)
	}
	return keys
}
