package netpath

import "encoding/binary"

// An ipPacket is an IPv4 packet, as a TUN device gives it. The hosts have no IPv6 address.
type ipPacket []byte

const ecnBits = 0b11

func (p ipPacket) headerSize() int { return int(p[0]&0x0f) * 4 }

// ports returns the source and destination ports, which TCP and UDP both keep first.
func (p ipPacket) ports() uint32 {
	if at := p.headerSize(); at+4 <= len(p) {
		return binary.BigEndian.Uint32(p[at:])
	}
	return 0
}

// flow identifies the protocol and both ports.
func (p ipPacket) flow() uint64 { return uint64(p[9])<<32 | uint64(p.ports()) }

func (p ipPacket) markable() bool { return p[0]>>4 == 4 && p[1]&ecnBits != 0 }

// mark sets CE, and mends the header's checksum.
func (p ipPacket) mark() {
	p[1] = p[1] | ecnBits
	p[10] = 0
	p[11] = 0
	sum := 0
	for i := 0; i < p.headerSize(); i += 2 {
		sum += int(binary.BigEndian.Uint16(p[i:]))
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	binary.BigEndian.PutUint16(p[10:], ^uint16(sum))
}
