package protocol

import (
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"hash/crc32"

	"example.com/rudp/cmd/rudpcat/internal/transfer/delta"
	"example.com/rudp/units"
)

// A Digest is the SHA-256 of a file, in which holes and data stand in short.
type Digest struct{ hash.Hash }

func NewDigest() Digest { return Digest{sha256.New()} }

func (d Digest) numbers(a, b uint64) {
	var pair [16]byte
	binary.BigEndian.PutUint64(pair[:], a)
	binary.BigEndian.PutUint64(pair[8:], b)
	d.Write(pair[:])
}

// Hole lets a sparse file cost only its data.
func (d Digest) Hole(offset, length units.Bytes) { d.numbers(uint64(offset), uint64(length)) }

// Data takes bytes that cross the stream. That authenticates them, so a CRC, at
// a tenth of the cost, is enough to catch an accident on either side of it.
func (d Digest) Data(offset units.Bytes, data []byte) {
	d.numbers(uint64(offset), uint64(len(data))<<32|uint64(crc32.ChecksumIEEE(data)))
}

const (
	// BlockSize is the unit in which files are read, and searched for zeros.
	BlockSize = 64 << 10
	// PageSize is the least that a file system leaves out as a hole.
	PageSize = 4 << 10
)

// ZeroBlock is only read.
var ZeroBlock [BlockSize]byte

// IsHole reports whether b is worth sending as a hole.
func IsHole(b []byte) bool { return len(b) >= PageSize && delta.IsZero(b) }
