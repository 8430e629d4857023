// Package protocol is the copier's codec: its messages, their frames and their compression.
// It touches no file. docs/design/file-protocol.md specifies the bytes.
package protocol

import (
	"errors"
	"fmt"
	"time"
)

// Each end opens its side of the stream with the magic and a version byte.
const (
	magic   = "rudpcat"
	Version = 2 // of the file protocol
)

const (
	// FrameTarget is the size at which a frame is full. A cut stream loses the
	// frame under way, so frames are small.
	FrameTarget = 64 << 10
	// GatherTime is how long a frame that is not full waits for more messages.
	GatherTime = time.Millisecond
	// Heartbeat is the longest that a live peer writes nothing.
	Heartbeat = time.Second

	frameHeader = 8 // the length on the stream, then the length unpacked or 0
)

var errCutShort = errors.New("the peer closed the connection before the transfer was complete")

// ErrViolation marks input that the protocol does not allow.
var ErrViolation = errors.New("the peer broke the file protocol")

// Violation returns an ErrViolation with its details.
func Violation(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrViolation, fmt.Sprintf(format, args...))
}

// ErrNotFileProtocol reports a stream that does not open with the magic.
var ErrNotFileProtocol = errors.New("the peer is not transferring files: `rudpcat send` pairs with `rudpcat recv`")

// A VersionError reports a peer with another version of the protocol.
type VersionError struct{ Peer byte }

func (e *VersionError) Error() string {
	return fmt.Sprintf("this rudpcat speaks version %d of the file protocol, and the other end version %d: update the older one", Version, e.Peer)
}

// Resize returns n bytes of any content, those of b if it has them.
func Resize(b []byte, n int) []byte {
	if cap(b) < n {
		return make([]byte, n, n+n/4)
	}
	return b[:n]
}
