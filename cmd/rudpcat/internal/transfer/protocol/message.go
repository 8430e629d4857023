package protocol

import (
	"encoding/binary"
	"math"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/transfer/delta"
	"example.com/rudp/units"
)

// The protocol's limits. docs/design/file-protocol.md states them too.
const (
	MaxFrame    = 1 << 20  // a frame's bytes, compressed or not
	MaxName     = 1 << 10  // one element of a path
	MaxPath     = 32 << 10 // a path below the destination, or a link's target
	maxText     = 64 << 10 // a notice
	MaxFileSize = 1 << 60
	maxRetry    = math.MaxInt32 // seconds

	MaxXattrs      = 512 << 10 // of one entry, counting xattrCost for each
	xattrCost      = 32
	MaxLinkGroups  = 1 << 26
	MaxSiblings    = 16
	MaxSiblingPath = 4 << 10

	// The receiver grants a window, which bounds what a transfer costs it. The entries
	// that are offered and not yet ended may cost that much in all: each EntryCost, and
	// the length of its paths and attributes. The zstd window may be a quarter as large.
	MinWindow  = 1 << 20 // which holds until the grant arrives, and has room for any one entry
	MaxWindow  = 8 << 20
	EntryCost  = 1 << 10
	MaxPending = MaxWindow / EntryCost

	// MaxListed bounds the blocks listed for files that have not yet ended.
	MaxListed = delta.MaxBlocks
)

// Kind says what a message is. The values are part of the protocol.
type Kind byte

const (
	// From either end.
	KindNotice Kind = 1

	// From the sender.
	KindHello   Kind = 16
	KindOffer   Kind = 17
	KindDone    Kind = 18
	KindAmend   Kind = 19
	KindData    Kind = 20
	KindHole    Kind = 21
	KindKeep    Kind = 22
	KindCopy    Kind = 23
	KindSeal    Kind = 24
	KindPass    Kind = 25
	KindDiffers Kind = 26
	KindAbandon Kind = 27
	KindOptions Kind = 28
	KindRule    Kind = 29

	// From the receiver.
	KindSkip    Kind = 48
	KindWant    Kind = 49
	KindCompare Kind = 50
	KindCancel  Kind = 52
	KindReport  Kind = 54
	KindResult  Kind = 55
	KindFatal   Kind = 56
	KindChange  Kind = 57
	KindLayout  Kind = 58
	KindBlocks  Kind = 59
	KindWindow  Kind = 60
	KindStored  Kind = 61
	KindAgain   Kind = 62
	KindRelease Kind = 63

	// A reader ignores the kinds from here up that it does not know.
	firstOptionalKind Kind = 128
)

// Fields is the body of a message being built.
type Fields []byte

func (f Fields) Uint(v int64) Fields       { return binary.AppendUvarint(f, uint64(v)) }
func (f Fields) Size(n units.Bytes) Fields { return f.Uint(int64(n)) }
func (f Fields) Text(s string) Fields      { return append(f.Uint(int64(len(s))), s...) }

func (f Fields) bool(b bool) Fields {
	if b {
		return f.Uint(1)
	}
	return f.Uint(0)
}

func (f Fields) Time(t time.Time) Fields {
	return Fields(binary.AppendVarint(f, t.Unix())).Uint(int64(t.Nanosecond()))
}

// A Message is one that has arrived. Its methods consume the fields in order;
// after a bad field they return zero values and Err is set. Fields that are
// left over belong to a later version, and are ignored.
type Message struct {
	Kind Kind
	Body []byte
	Err  error
}

// Cut makes m the first message of a frame, which is not empty, and returns the rest.
func (m *Message) Cut(frame []byte) (rest []byte) {
	*m = Message{Kind: Kind(frame[0]), Body: frame[1:]}
	body := m.Bytes(m.Uint("length", MaxFrame))
	rest, m.Body = m.Body, body
	return rest
}

func (m *Message) fail(format string, args ...any) {
	if m.Err == nil {
		m.Err = Violation(format, args...)
	}
	m.Body = nil
}

func (m *Message) Uint(what string, limit int64) int64 {
	v, n := binary.Uvarint(m.Body)
	switch {
	case n <= 0:
		m.fail("message %d lacks its %s", m.Kind, what)
	case v > uint64(limit):
		m.fail("%s %d is over the limit of %d", what, v, limit)
	default:
		m.Body = m.Body[n:]
		return int64(v)
	}
	return 0
}

// bits reads a uint that may fill all 64.
func (m *Message) bits() uint64 {
	v, n := binary.Uvarint(m.Body)
	if n <= 0 {
		m.fail("message %d is cut short", m.Kind)
		return 0
	}
	m.Body = m.Body[n:]
	return v
}

func (m *Message) Bytes(n int64) []byte {
	if n > int64(len(m.Body)) {
		m.fail("message %d is cut short", m.Kind)
		return nil
	}
	b := m.Body[:n]
	m.Body = m.Body[n:]
	return b
}

func (m *Message) bool() bool        { return m.Uint("flag", 1) == 1 }
func (m *Message) Count() int64      { return m.Uint("count", math.MaxInt64) }
func (m *Message) Size() units.Bytes { return units.Bytes(m.Uint("size", MaxFileSize)) }

func (m *Message) Text(what string, limit int64) string {
	return string(m.Bytes(m.Uint(what+" length", limit)))
}

func (m *Message) Time() time.Time {
	seconds, n := binary.Varint(m.Body)
	if n <= 0 {
		m.fail("message %d lacks its time", m.Kind)
		return time.Time{}
	}
	m.Body = m.Body[n:]
	return time.Unix(seconds, m.Uint("nanosecond count", 999_999_999))
}

// Unknown returns the error, if any, for a message that has no meaning here.
func (m *Message) Unknown() error {
	if m.Kind >= firstOptionalKind {
		return nil
	}
	return Violation("unexpected message %d", m.Kind)
}

func EncodeText(s string) Fields { return Fields{}.Text(s[:min(len(s), maxText)]) }
func (m *Message) Prose() string { return text.Escape(m.Text("text", maxText)) }
