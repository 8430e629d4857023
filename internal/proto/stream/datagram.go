package stream

import (
	"slices"

	"example.com/rudp/internal/pages"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/ring"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	// maxQueuedDatagrams, in bytes, is about 130 ms at 2 Mbit/s. A late datagram is
	// seldom of use, so their writer should wait or drop.
	maxQueuedDatagrams = 32 * units.KiB
	// maxUnreadDatagrams, in bytes with datagramOverhead each, is where the oldest make way.
	maxUnreadDatagrams, datagramOverhead = units.MiB, 64
	// maxPartialDatagrams may wait for their other pieces at once.
	maxPartialDatagrams = 8
)

// datagrams take positions like any data, so that congestion control and loss
// detection see them. They are scheduled as one stream, which is never repaired,
// and which needs no window, because a receiver may drop them.
type datagrams struct {
	outgoing Stream
	queue    ring.Ring[queuedDatagram] // those in outgoing that are not wholly mapped
	mappedOf units.Bytes               // the oldest of them
	serial   packet.StreamID           // the oldest's name, which joins its pieces
	now      units.Time                // of the latest BeforeSend
	incoming datagramInbox
}

type queuedDatagram struct {
	size    units.Bytes
	expires units.Time
	once    bool
}

// positions returns how many the datagram takes. An empty one still needs one.
func (d *queuedDatagram) positions() units.Bytes { return max(d.size, 1) }

// DatagramRoom reports whether SendDatagram may be called.
func (m *Mux) DatagramRoom() bool {
	return m.outgoing.unmapped() < maxQueuedDatagrams && m.outgoing.out.unacked() < m.config.SendBuffer
}

// SendDatagram queues a datagram of at most packet.MaxDatagram bytes, which is
// dropped if it has not begun to leave when it expires. Once rules out parities for it.
func (m *Mux) SendDatagram(p []byte, expires units.Time, once bool) {
	m.queue.Push(queuedDatagram{units.Bytes(len(p)), expires, once})
	if len(p) == 0 {
		p = []byte{0}
	}
	out := &m.outgoing.out
	out.buffer.Put(out.written, p)
	out.written += wire.Seq(len(p))
	m.waiting += units.Bytes(len(p))
	m.corkUntil = 0
	m.schedule.add(&m.outgoing)
	m.countExempt(&m.outgoing)
}

func (m *Mux) dropExpiredDatagrams() {
	s := &m.outgoing
	for s.unmapped() > 0 && m.mappedOf == 0 && m.queue.At(0).expires <= m.now {
		dropped := m.queue.Pop()
		s.sent = s.sent.Add(dropped.positions())
		m.waiting -= dropped.positions()
		m.countExempt(s)
		m.releaseDatagrams(s.out.acked)
	}
}

// dropQueuedDatagrams is for a peer that has turned out to accept none.
func (m *Mux) dropQueuedDatagrams() {
	s := &m.outgoing
	m.waiting -= s.unmapped()
	s.sent = s.out.written
	m.queue = ring.Ring[queuedDatagram]{}
	m.mappedOf = 0
	m.countExempt(s)
}

// releaseDatagrams frees those before an offset. Expired ones have no mapping, and
// so go with the last that has.
func (d *datagrams) releaseDatagrams(before wire.Seq) {
	if d.outgoing.mapped == 0 {
		before = d.outgoing.sent
	}
	d.outgoing.out.release(before)
}

// nextFragment returns the unmapped rest of the oldest datagram.
func (d *datagrams) nextFragment() packet.Piece {
	oldest := d.queue.At(0)
	return packet.Piece{
		Kind: packet.PieceDatagram, Stream: d.serial, Offset: wire.Seq(d.mappedOf),
		Value: uint64(oldest.size), Length: oldest.positions() - d.mappedOf,
	}
}

func (m *Mux) onFragmentSent(p *packet.Piece) {
	m.mappedOf += p.Length
	if m.mappedOf == m.queue.At(0).positions() {
		m.queue.Pop()
		m.mappedOf = 0
		m.serial++
		m.dropExpiredDatagrams()
	}
}

// HasDatagram reports whether NextDatagram has one to give.
func (m *Mux) HasDatagram() bool { return m.incoming.whole.Len() > 0 }

// NextDatagram returns the oldest datagram that has not been taken.
func (m *Mux) NextDatagram() []byte { return m.incoming.pop() }

// A datagramInbox joins pieces into datagrams, and keeps those until they are read.
type datagramInbox struct {
	partial []partialDatagram // the oldest first
	whole   ring.Ring[[]byte]
	size    units.Bytes    // of whole
	account *pages.Account // made with the first datagram
}

type partialDatagram struct {
	serial  packet.StreamID
	data    []byte
	missing units.Bytes
}

// add takes a piece, none of whose positions has arrived before.
func (in *datagramInbox) add(p *packet.Piece, config *Config) {
	if in.account == nil {
		in.account = config.Budget.NewAccount()
	}
	in.join(p)
	for limit := min(maxUnreadDatagrams, config.share(in.size)); in.size > limit && in.whole.Len() > 1; {
		in.pop()
	}
	in.charge()
}

func (in *datagramInbox) charge() {
	held := in.size
	for _, d := range in.partial {
		held += units.Bytes(len(d.data))
	}
	in.account.Set(held)
}

func (in *datagramInbox) close() {
	in.account.Set(0)
	*in = datagramInbox{}
}

func (in *datagramInbox) join(p *packet.Piece) {
	if p.DataLen() == units.Bytes(p.Value) {
		in.push(append([]byte{}, p.Data...))
		return
	}
	i := slices.IndexFunc(in.partial, func(d partialDatagram) bool { return d.serial == p.Stream && len(d.data) == int(p.Value) })
	if i < 0 {
		if len(in.partial) == maxPartialDatagrams {
			in.partial = slices.Delete(in.partial, 0, 1)
		}
		i = len(in.partial)
		in.partial = append(in.partial, partialDatagram{p.Stream, make([]byte, p.Value), units.Bytes(p.Value)})
	}
	d := &in.partial[i]
	copy(d.data[p.Offset:], p.Data)
	d.missing -= p.Length
	if d.missing <= 0 {
		in.push(d.data)
		in.partial = slices.Delete(in.partial, i, i+1)
	}
}

func (in *datagramInbox) push(data []byte) {
	in.whole.Push(data)
	in.size += units.Bytes(len(data)) + datagramOverhead
}

func (in *datagramInbox) pop() []byte {
	data := in.whole.Pop()
	in.size -= units.Bytes(len(data)) + datagramOverhead
	in.charge()
	return data
}
