package packet

import (
	"encoding/binary"
	"net/netip"
)

// A PathID numbers a path. The handshake's is 0. The client gives odd numbers to
// the paths that it opens, and the server even ones.
type PathID uint16

// pathOffset is where a connection ID holds the number of its path.
const pathOffset = len(ConnID{}) - 2

// Path returns the number of the path that uses id.
func (id ConnID) Path() PathID { return PathID(binary.BigEndian.Uint16(id[pathOffset:])) }

// OnPath returns the ID that the same connection uses on a path.
func (id ConnID) OnPath(path PathID) ConnID {
	binary.BigEndian.PutUint16(id[pathOffset:], uint16(path))
	return id
}

// A Role says what a path may be used for. Where the ends differ, the higher one holds.
type Role uint8

const (
	// Ordinary paths are used one at a time.
	Ordinary Role = iota
	// Bonded paths are used all at once.
	Bonded
	// A Fallback is used when nothing better works, or when it is much faster.
	Fallback
	// A Standby is used only when nothing else works.
	Standby
	// Removed says that the sender has given the path up.
	Removed
)

const (
	// MaxAddresses is how many addresses an end may announce.
	MaxAddresses = 24
	addressSize  = 16 + 2
	smallOnlyBit = 0x80 // beside the role
)

// A Probe is what an end says about a path as it tests it.
type Probe struct {
	Role Role
	// SmallOnly says that the sender's probes of full size get no answer, while small ones do.
	SmallOnly bool
	// Edition counts the sender's announcements. It is 0 if the probe carries none.
	Edition   uint32
	Addresses []netip.AddrPort
}

func (p *Probe) encode() []byte {
	b := []byte{byte(p.Role)}
	if p.SmallOnly {
		b[0] |= smallOnlyBit
	}
	if p.Edition == 0 {
		return b
	}
	b = append(binary.BigEndian.AppendUint32(b, p.Edition), byte(len(p.Addresses)))
	for _, address := range p.Addresses {
		ip := address.Addr().As16()
		b = binary.BigEndian.AppendUint16(append(b, ip[:]...), address.Port())
	}
	return b
}

func (r *reader) probe() *Probe {
	first := r.byte()
	p := &Probe{Role: Role(first &^ smallOnlyBit), SmallOnly: first&smallOnlyBit != 0}
	count := 0
	if len(r.rest) > 0 {
		p.Edition = r.uint32()
		count = int(r.byte())
	}
	if p.Role > Removed || count > MaxAddresses || len(r.rest) < count*addressSize {
		r.err = ErrMalformed
		return nil
	}
	for range count {
		ip := netip.AddrFrom16([16]byte(r.bytes(16))).Unmap()
		p.Addresses = append(p.Addresses, netip.AddrPortFrom(ip, r.uint16()))
	}
	return p
}

// PadTo fills the options of a segment that holds nothing else, so that its packet has a size.
func (s *Segment) PadTo(size int) {
	size -= Overhead + PaddingOverhead + len(s.Options)
	if s.Flags&Wide != 0 {
		size -= WideSize
	}
	s.Flags |= HasOptions
	s.Options = s.Options.with(optionPadding, make([]byte, max(size, 0)))
}
