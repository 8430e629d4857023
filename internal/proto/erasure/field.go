package erasure

import (
	"crypto/subtle"
	"encoding/binary"
)

// polynomial is x^8 + x^4 + x^3 + x^2 + 1, less its first term (RFC 8681 §3.7.1).
const polynomial = 0x1d

// inverse holds the reciprocals in GF(256).
var inverse = func() (table [256]byte) {
	var powers [255]byte // of x, which generates the field
	powers[0] = 1
	for i := 1; i < len(powers); i++ {
		powers[i] = byte(double(uint64(powers[i-1])))
	}
	for i, power := range powers {
		table[power] = powers[(len(powers)-i)%len(powers)]
	}
	return table
}()

// double multiplies each of eight bytes by x.
func double(word uint64) uint64 {
	high := word & 0x8080808080808080
	return (word^high)<<1 ^ (high>>7)*polynomial
}

// A term is bytes with a factor. Shorter ones count as padded with zeros.
type term struct {
	factor byte
	bytes  []byte
}

// sum adds up terms by Horner's rule over the bits of their factors. Nearly all the
// work is then exclusive or, which the standard library does with vector instructions.
func sum(terms ...term) []byte {
	size := 0
	for _, t := range terms {
		size = max(size, len(t.bytes))
	}
	total := make([]byte, (size+7)&^7)
	for bit := 7; bit >= 0; bit-- {
		for rest := total; len(rest) >= 8; rest = rest[8:] {
			binary.LittleEndian.PutUint64(rest, double(binary.LittleEndian.Uint64(rest)))
		}
		for _, t := range terms {
			if t.factor>>bit&1 != 0 {
				subtle.XORBytes(total, total, t.bytes)
			}
		}
	}
	return total[:size]
}
