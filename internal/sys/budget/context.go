package budget

import "context"

type prepaidKey struct{}

// Prepaid marks the context of a dial whose caller has booked the connection and its rings already.
func Prepaid(ctx context.Context) context.Context { return context.WithValue(ctx, prepaidKey{}, true) }

// IsPrepaid reports whether a context has that mark.
func IsPrepaid(ctx context.Context) bool { return ctx.Value(prepaidKey{}) != nil }
