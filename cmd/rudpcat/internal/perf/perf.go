// Package perf measures the rate, round-trip time and loss of a path.
package perf

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/transport"
)

// Each end of a test opens with greeting. The client then sends filler, and
// resets the connection when its time is up.
const greeting = "perf 1\n"

var errNotPerf = errors.New("the peer is not running `rudpcat perf`")

// Measure sends for the given time, and calls each once a second.
func Measure(ctx context.Context, to *report.Reporter, connect peer.Dialer, cfg *transport.Config, duration time.Duration, each func(Span)) (Result, error) {
	return run(ctx, to, connect, cfg, func(conn *transport.Conn) (Result, error) {
		ctx, fail := context.WithCancelCause(ctx)
		defer fail(nil)
		go func() {
			_, err := conn.ReadFrom(io.MultiReader(strings.NewReader(greeting), filler{}))
			fail(err)
		}()
		go func() {
			if _, err := readGreeting(conn, greeting); err != nil {
				fail(err)
			}
		}()
		result, err := watch(ctx, conn, duration, each)
		if err != nil {
			return result, err
		}
		// A run through an outage is a measurement, and one whose peer has died is not.
		if _, err := conn.Ping(ctx); err != nil {
			return result, peer.FirstCause(ctx, err)
		}
		return result, nil
	})
}

// run dials, lets test use the connection, and ends and records that.
func run(ctx context.Context, to *report.Reporter, connect peer.Dialer, cfg *transport.Config, test func(*transport.Conn) (Result, error)) (Result, error) {
	conn, err := connect(ctx, cfg)
	if err != nil {
		return Result{}, err
	}
	start := time.Now()
	result, err := test(conn)
	record := report.NewRecord(start, err).Over(conn)
	to.Records.Add(record)
	if err != nil {
		peer.Abort(conn, err)
		return result, err
	}
	if route := report.Route(record.Via); route != "" {
		to.Info("measured to %s%s", record.Peer, route)
	}
	conn.Abort(peer.ResetFinished, "")
	return result, nil
}

// A filler is endless. It leaves the buffer as it is: encryption makes any bytes
// look alike to the path.
type filler struct{}

func (filler) Read(b []byte) (int, error) { return len(b), nil }

// readGreeting returns the peer's greeting, which must be one of those given.
func readGreeting(r io.Reader, known ...string) (string, error) {
	got := make([]byte, len(greeting))
	_, err := io.ReadFull(r, got)
	if err == io.EOF || err == io.ErrUnexpectedEOF || err == nil && !slices.Contains(known, string(got)) {
		return "", errNotPerf
	}
	return string(got), err
}
