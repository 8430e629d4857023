package udp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"time"
)

const (
	lengthSize = 2
	// maxFrame is above any packet. Text from a program that shares the stream gives a greater length.
	maxFrame = 9000
	// streamBuffer is read at a time.
	streamBuffer = 256 << 10
	// streamQueueLimit is more than a sender keeps in flight on a stream. Beyond it, datagrams are lost.
	streamQueueLimit = 8 << 20
)

var errFrame = errors.New("the stream does not hold rudp's packets")

// A Stream is a PacketConn with one peer, whose datagrams travel in a byte stream, each
// behind its length. It has no deadlines.
type Stream struct {
	stream   io.ReadWriteCloser
	peer     Path
	reliable bool

	closing sync.Once
	closed  chan struct{}

	reading  sync.Once
	arrivals chan []Message // closed after readErr is set
	readErr  error
	unread   []Message // by ReadFrom

	mu            sync.Mutex
	queued, spare []byte
	drained       chan struct{} // closed when the writer ends; nil while there is none
	writeErr      error
}

// A streamAddr names both ends of a Stream.
type streamAddr string

func (streamAddr) Network() string  { return "stream" }
func (a streamAddr) String() string { return string(a) }

// NewStream takes over a stream. Reliable says that it leads all the way to the peer,
// and not to a relay that may drop datagrams.
func NewStream(stream io.ReadWriteCloser, name string, reliable bool) *Stream {
	return &Stream{
		stream: stream, peer: Path{foreign: &foreignAddr{streamAddr(name)}}, reliable: reliable,
		closed: make(chan struct{}), arrivals: make(chan []Message),
	}
}

// IsStream reports whether the socket is a [Stream], and whether that is reliable.
func (s *Socket) IsStream() (is, reliable bool) {
	stream, is := s.conn.(*Stream)
	return is, is && stream.reliable
}

// read waits on a channel, because closing does not interrupt a Read of every stream.
func (s *Stream) read() ([]Message, error) {
	s.reading.Do(func() { go s.receive() })
	select {
	case messages, ok := <-s.arrivals:
		if !ok {
			return nil, s.readErr
		}
		return messages, nil
	case <-s.closed:
		return nil, net.ErrClosed
	}
}

// receive fills one of two buffers while the reader has the other.
func (s *Stream) receive() {
	defer close(s.arrivals)
	var buffers [2][streamBuffer]byte
	var messages [2][]Message
	var rest []byte
	for turn := 0; ; {
		buffer := buffers[turn][:]
		kept := copy(buffer, rest)
		n, err := s.stream.Read(buffer[kept:])
		var frameErr error
		messages[turn], rest, frameErr = s.parse(messages[turn][:0], buffer[:kept+n])
		if len(messages[turn]) > 0 {
			select {
			case s.arrivals <- messages[turn]:
				turn = 1 - turn
			case <-s.closed:
				err = io.EOF
			}
		}
		if err := errors.Join(frameErr, err); err != nil {
			s.readErr = streamEnded{err}
			return
		}
	}
}

func (s *Stream) parse(messages []Message, data []byte) (_ []Message, rest []byte, err error) {
	for len(data) >= lengthSize {
		size := int(binary.BigEndian.Uint16(data))
		if size == 0 || size > maxFrame {
			return messages, nil, errFrame
		}
		end := lengthSize + size
		if end > len(data) {
			break
		}
		messages = append(messages, Message{Data: data[lengthSize:end:end], Stride: size, Path: s.peer})
		data = data[end:]
	}
	return messages, data, nil
}

// A streamEnded is permanent, whatever its cause.
type streamEnded struct{ cause error }

func (e streamEnded) Error() string   { return fmt.Sprintf("the stream has ended: %v", e.cause) }
func (e streamEnded) Unwrap() []error { return []error{net.ErrClosed, e.cause} }

func (s *Stream) write(_ Path, data []byte, sizes []int) (done int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, size := range sizes {
		if s.writeErr == nil && size > 0 && size <= maxFrame && len(s.queued) < streamQueueLimit {
			s.queued = append(binary.BigEndian.AppendUint16(s.queued, uint16(size)), data[:size]...)
		}
		data = data[size:]
	}
	if s.drained == nil && len(s.queued) > 0 {
		s.drained = make(chan struct{})
		go s.drain()
	}
	return len(sizes), s.writeErr
}

func (s *Stream) drain() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.queued) > 0 && s.writeErr == nil {
		frames := s.queued
		s.queued, s.spare = s.spare[:0], nil
		s.mu.Unlock()
		_, err := s.stream.Write(frames)
		s.mu.Lock()
		s.spare, s.writeErr = frames, err
	}
	s.queued = s.queued[:0]
	close(s.drained)
	s.drained = nil
}

func (*Stream) maxDatagram(Path) int    { return 0 }
func (*Stream) zone(name string) string { return name }

// ReadFrom waits for a datagram. One goroutine may call it at a time.
func (s *Stream) ReadFrom(p []byte) (n int, from net.Addr, err error) {
	if len(s.unread) == 0 {
		s.unread, err = s.read()
		if err != nil {
			return 0, nil, err
		}
	}
	n = copy(p, s.unread[0].Data)
	s.unread = s.unread[1:]
	return n, s.LocalAddr(), nil
}

// WriteTo queues a datagram for the peer, whatever the address.
func (s *Stream) WriteTo(p []byte, _ net.Addr) (int, error) {
	if _, err := s.write(s.peer, p, []int{len(p)}); err != nil {
		return 0, err
	}
	return len(p), nil
}

// Close gives queued datagrams a moment to leave, and closes the stream.
func (s *Stream) Close() error {
	err := net.ErrClosed
	s.closing.Do(func() {
		s.mu.Lock()
		drained := s.drained
		s.mu.Unlock()
		awaitClosed(drained, drainLimit)
		close(s.closed)
		err = s.stream.Close()
	})
	return err
}

// LocalAddr returns the stream's name, with the network "stream".
func (s *Stream) LocalAddr() net.Addr { return s.peer.foreign.Addr }

func (*Stream) SetDeadline(time.Time) error      { return os.ErrNoDeadline }
func (*Stream) SetReadDeadline(time.Time) error  { return os.ErrNoDeadline }
func (*Stream) SetWriteDeadline(time.Time) error { return os.ErrNoDeadline }
