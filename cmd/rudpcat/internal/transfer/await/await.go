// Package await holds the waits of a transfer, each of which ends when its context does.
package await

import (
	"cmp"
	"context"
)

// Call runs f, which may be stuck in a system call, and leaves it behind if ctx ends.
func Call(ctx context.Context, f func() error) error {
	done := make(chan error, 1)
	go func() { done <- f() }()
	result, err := Take(ctx, done)
	return cmp.Or(err, result)
}

// Take receives from ch, unless ctx ends first.
func Take[T any](ctx context.Context, ch <-chan T) (v T, err error) {
	select {
	case v = <-ch:
		return v, nil
	case <-ctx.Done():
		return v, context.Cause(ctx)
	}
}
