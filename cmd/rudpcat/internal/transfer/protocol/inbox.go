package protocol

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
)

// An Inbox reads the peer's frames.
type Inbox struct {
	r       *bufio.Reader
	monitor *transfer.Monitor
	greeted bool
	unpack  decompressor
	packed  []byte
}

// NewInbox reads from a peer that has been granted window.
func NewInbox(r io.Reader, m *transfer.Monitor, window int64) *Inbox {
	return &Inbox{r: bufio.NewReader(r), monitor: m, unpack: decompressor{window: window}}
}

func (in *Inbox) read(b []byte) error {
	switch _, err := io.ReadFull(in.r, b); err {
	case nil:
		return nil
	case io.EOF, io.ErrUnexpectedEOF:
		return &transfer.StreamError{Err: errCutShort}
	default:
		return &transfer.StreamError{Err: err}
	}
}

func (in *Inbox) readGreeting() error {
	var b [1]byte
	for i := range len(magic) { // bytewise, as a stranger may send less
		if err := in.read(b[:]); err != nil && !errors.Is(err, errCutShort) {
			return err
		} else if err != nil || b[0] != magic[i] {
			return ErrNotFileProtocol
		}
	}
	if err := in.read(b[:]); err != nil {
		return err
	}
	if b[0] != Version {
		return &VersionError{Peer: b[0]}
	}
	return nil
}

// Next returns the messages of the next frame, in buf if they fit.
func (in *Inbox) Next(buf []byte) ([]byte, error) {
	if !in.greeted {
		if err := in.readGreeting(); err != nil {
			return nil, err
		}
		in.greeted = true
	}
	var header [frameHeader]byte
	if err := in.read(header[:]); err != nil {
		return nil, err
	}
	length, unpacked := binary.BigEndian.Uint32(header[:]), binary.BigEndian.Uint32(header[4:])
	if n := max(length, unpacked); n > MaxFrame {
		return nil, Violation("a frame of %d bytes is over the limit of %d", n, MaxFrame)
	}
	if unpacked == 0 {
		buf = Resize(buf, int(length))
		return buf, in.read(buf)
	}
	in.packed = Resize(in.packed, int(length))
	if err := in.read(in.packed); err != nil {
		return nil, err
	}
	buf = Resize(buf, int(unpacked))
	countCompressed(in.monitor, len(buf), len(in.packed))
	return buf, in.unpack.into(buf, in.packed)
}
