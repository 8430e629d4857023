//go:build !linux

package tunnel

import (
	"context"
	"net"
	"syscall"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
)

// limitUnsent is needed only where send buffers grow to megabytes.
func limitUnsent(*net.TCPConn) {}

// disconnected is needed only where a reset is reported once.
func disconnected(*net.TCPConn) bool { return false }

// awaitSent cannot see the send buffer here, and gives it a while.
func awaitSent(ctx context.Context, _ *net.TCPConn) { peer.Pause(ctx, 250*time.Millisecond) }

// makePrivate leaves a Unix socket to the umask until it has a name, as it has no mode before.
func makePrivate(_, _ string, _ syscall.RawConn) error { return nil }
