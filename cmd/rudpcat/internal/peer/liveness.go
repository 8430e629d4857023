package peer

import (
	"context"
	"slices"
	"time"

	"example.com/rudp/transport"
)

// Reachable reports whether any of the paths works.
func Reachable(paths []transport.Path) bool {
	return slices.ContainsFunc(paths, func(p transport.Path) bool { return p.State.Works() })
}

// Unreachable reports whether the connection is waiting for the network.
func Unreachable(paths []transport.Path) bool { return !Reachable(paths) }

// SmallOnly reports whether any of the paths fails for passing only small packets.
func SmallOnly(paths []transport.Path) bool {
	return slices.ContainsFunc(paths, func(p transport.Path) bool { return p.SmallOnly })
}

// AwaitPaths waits until a connection's paths are as wanted. It returns false if
// ctx or the connection ends first.
func AwaitPaths(ctx context.Context, conn *transport.Conn, wanted func([]transport.Path) bool) bool {
	for {
		changed := conn.PathsChanged()
		select {
		case <-conn.Done():
			return false
		default:
		}
		if ctx.Err() == nil && wanted(conn.Paths()) {
			return true
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}

// AwaitPathsFor is AwaitPaths for a limited time.
func AwaitPathsFor(ctx context.Context, conn *transport.Conn, limit time.Duration, wanted func([]transport.Path) bool) bool {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	return AwaitPaths(ctx, conn, wanted)
}

// Answers pings the peer, and reports whether it answers within limit and a few round trips.
func Answers(ctx context.Context, conn *transport.Conn, limit time.Duration) bool {
	ctx, cancel := context.WithTimeout(ctx, limit+4*conn.Stats().RTT)
	defer cancel()
	_, err := conn.Ping(ctx)
	return err == nil
}

// AwaitOutage waits until no path has worked for some time on end. It returns false if
// ctx or the connection ends first.
func AwaitOutage(ctx context.Context, conn *transport.Conn, length time.Duration) bool {
	return AwaitLasting(ctx, conn, length, Unreachable)
}

// AwaitLasting is AwaitPaths for paths that stay as wanted for some time on end.
func AwaitLasting(ctx context.Context, conn *transport.Conn, length time.Duration, wanted func([]transport.Path) bool) bool {
	for AwaitPaths(ctx, conn, wanted) {
		if !AwaitPathsFor(ctx, conn, length, func(paths []transport.Path) bool { return !wanted(paths) }) {
			return ctx.Err() == nil && conn.Err() == nil
		}
	}
	return false
}
