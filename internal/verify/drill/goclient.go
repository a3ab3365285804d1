package drill

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/verify/history"
)

// torn is the number that a read records for bytes that no client has written. No history can explain it.
const torn = -2

// askClient performs a request with the Go client, and fills in what it has found.
func askClient(ctx context.Context, db *client.Client, r *request) (err error) {
	key := []byte(r.Key)
	switch r.Kind {
	case history.Get:
		r.Value, err = readNumber(ctx, db, r.Key)
	case history.Set:
		err = db.Set(ctx, key, r.value(), client.TTL(r.TTL))
	case history.SetIfAbsent:
		r.Done, err = db.SetIfAbsent(ctx, key, r.value(), client.TTL(r.TTL))
	case history.Incr:
		r.Value, err = db.Incr(ctx, key, 1)
	case history.Delete:
		r.Done, err = db.Remove(ctx, key)
	case history.Expire:
		err = db.Expire(ctx, key, r.TTL)
		r.Done = err == nil
	case history.HSet, history.HIncr:
		r.Kind = history.HSet // The Go client cannot increment a field.
		err = db.HSet(ctx, key, []byte(r.field()), r.value())
	case history.HDel:
		var removed int
		removed, err = db.HDel(ctx, key, []byte(r.field()))
		r.Done = removed > 0
	case history.HGet:
		var value []byte
		value, err = db.HGet(ctx, key, []byte(r.field()))
		r.Value = numberOf(value, err == nil)
	case history.HGetAll:
		var fields map[string][]byte
		fields, err = db.HGetAll(ctx, key)
		r.Fields = fieldsOf(fields)
	default:
		return fmt.Errorf("the load has no way to %v", r.Kind)
	}
	if errors.Is(err, client.ErrNotFound) && !errors.Is(err, client.ErrOutcomeUnknown) {
		return nil
	}
	return err
}

// readNumber gets a key, and returns the number that its value stands for.
func readNumber(ctx context.Context, db *client.Client, key string) (int64, error) {
	value, err := db.Get(ctx, []byte(key))
	if errors.Is(err, client.ErrNotFound) {
		return history.Absent, nil
	}
	return numberOf(value, err == nil), err
}

func numberOf(value []byte, found bool) int64 {
	if !found {
		return history.Absent
	}
	number, err := history.DecodeValue(value)
	if err != nil {
		return torn
	}
	return number
}

// fieldsOf returns the numbers that the fields of a hash stand for.
func fieldsOf[Value string | []byte](hash map[string]Value) (fields history.Fields) {
	for name, value := range hash {
		i, err := strconv.Atoi(name)
		if err != nil || i < 0 || i >= len(fields) {
			return history.Fields{torn}
		}
		fields[i] = numberOf([]byte(value), true)
	}
	return fields
}
