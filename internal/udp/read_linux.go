package udp

import (
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// A layout is a way to cut a read buffer into slots, one per message. All
// sockets of a layout share its buffers.
type layout struct {
	slots, slotSize int
	pool            sync.Pool // of *readBatch
	deeper          *layout   // takes over once bulk data has filled every slot
}

var (
	// coalescedLayout has room for the most that GRO joins.
	coalescedLayout = &layout{slots: 16, slotSize: 64 << 10}
	// plainLayout goes deeper instead. It takes any jumbo frame; a larger datagram is dropped.
	plainLayout = &layout{slots: 64, slotSize: 16 << 10}
	// A dialer may only ever get ACKs, and a process may have thousands of dialers.
	shallowCoalescedLayout = &layout{slots: 3, slotSize: 64 << 10, deeper: coalescedLayout}
	shallowPlainLayout     = &layout{slots: 8, slotSize: 16 << 10, deeper: plainLayout}
)

func (l *layout) shallow() *layout {
	if l == coalescedLayout {
		return shallowCoalescedLayout
	}
	return shallowPlainLayout
}

// maxControlDatagram is the size of a handshake's packets. ACKs are smaller.
const maxControlDatagram = 1200

// maxWait is the longest time in the socket that a stamp is believed for.
const maxWait = 100 * time.Millisecond

// A readBatch is all the memory of one recvmmsg.
type readBatch struct {
	headers  []mmsghdr
	slots    []readSlot
	messages []Message
}

type readSlot struct {
	data    []byte
	vector  unix.Iovec
	from    sockaddr
	control controlBuffer
}

func (l *layout) get() *readBatch {
	if batch, ok := l.pool.Get().(*readBatch); ok {
		return batch
	}
	batch := &readBatch{make([]mmsghdr, l.slots), make([]readSlot, l.slots), make([]Message, l.slots)}
	data := make([]byte, l.slots*l.slotSize)
	for i := range batch.slots {
		slot, header := &batch.slots[i], &batch.headers[i]
		slot.data = data[i*l.slotSize:][:l.slotSize]
		slot.vector.Base = &slot.data[0]
		slot.vector.SetLen(l.slotSize)
		header.Iov, header.Iovlen = &slot.vector, 1
		header.Name, header.Control = slot.from.bytes(), &slot.control.data[0]
		header.rearm()
	}
	return batch
}

// rearm restores the lengths that the kernel overwrites.
func (h *mmsghdr) rearm() {
	h.Namelen = unix.SizeofSockaddrInet6
	h.SetControllen(controlSize)
}

// parse returns the messages in the first n slots, but for empty and truncated ones.
func (r *readBatch) parse(n int) []Message {
	messages, now := r.messages[:0], time.Now()
	for i := range n {
		slot, header := &r.slots[i], &r.headers[i]
		if size := int(header.length); size > 0 && header.Flags&unix.MSG_TRUNC == 0 {
			messages = append(messages, Message{Data: slot.data[:size:size], Stride: size, Path: Path{Remote: slot.from.get()}})
			m := &messages[len(messages)-1]
			stamp := slot.control.get(int(header.Controllen), m)
			// The stamp is by the wall clock, which may have been set since.
			if waited := now.Sub(stamp); n < len(r.slots) && waited > 0 && waited < maxWait {
				m.Arrived = now.Add(-waited)
			}
		}
		header.rearm()
	}
	return messages
}

// reader is the state of the one goroutine that reads.
type reader struct {
	layout     *layout
	onReadable func(fd uintptr) bool // receive, bound once so that reading does not allocate
	batch      *readBatch            // nil while waiting
	count      int
	errno      unix.Errno
}

// read always tries the socket before it waits. It cannot skip that after a
// short batch: RawConn.Read begins by forgetting the readiness that it was
// told of, so a datagram that came between two reads would lie unnoticed.
func (b *batched) read() ([]Message, error) {
	if err := b.raw.Read(b.onReadable); err != nil {
		b.release()
		return nil, err
	}
	if b.errno != 0 {
		return nil, b.errno
	}
	return b.batch.parse(b.count), nil
}

// receive reports whether there is anything to return.
func (b *batched) receive(fd uintptr) bool {
	if deeper := b.layout.deeper; deeper != nil && b.batch != nil && b.count == b.layout.slots && b.batch.headers[0].length > maxControlDatagram {
		b.release()
		b.layout = deeper
	}
	if b.batch == nil {
		b.batch = b.layout.get()
	}
	b.count, b.errno = b.call(unix.SYS_RECVMMSG, fd, b.batch.headers)
	if b.errno != 0 {
		b.release()
	}
	return b.errno != unix.EAGAIN
}

func (r *reader) release() {
	if r.batch != nil {
		r.layout.pool.Put(r.batch)
		r.batch = nil
	}
}
