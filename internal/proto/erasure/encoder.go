// Package erasure is a Reed-Solomon code over a sliding window, in the manner of
// RFC 8681 but with a Cauchy matrix. A parity is a weighted sum of the symbols in
// the window, and stands in for any one of them.
package erasure

import "example.com/rudp/internal/ring"

// MaxWindow is the most symbols that a parity covers. It is half of the field: the
// other half numbers the parities.
const MaxWindow = 128

// A Window is Count consecutive symbols. Their numbers wrap.
type Window struct {
	First uint32
	Count int
}

// weight is an element of the Cauchy matrix.
func weight(key, symbol uint32) byte {
	return inverse[byte(key%MaxWindow+MaxWindow)^byte(symbol%MaxWindow)]
}

// An Encoder holds the symbols of a window. The zero Encoder is empty.
type Encoder struct {
	first   uint32
	symbols ring.Ring[[]byte]
}

// Window returns the symbols that are held.
func (e *Encoder) Window() Window { return Window{e.first, e.symbols.Len()} }

// Push keeps a symbol. The window must not be full.
func (e *Encoder) Push(symbol []byte) { e.symbols.Push(symbol) }

// Pop drops the oldest symbol.
func (e *Encoder) Pop() {
	e.symbols.Pop()
	e.first++
}

// Shrink frees the memory of an empty encoder.
func (e *Encoder) Shrink() { e.symbols.Shrink() }

// Parity is as long as the longest symbol. Keys that differ modulo MaxWindow give different ones.
func (e *Encoder) Parity(key uint32) []byte {
	terms := make([]term, e.symbols.Len())
	for i := range terms {
		terms[i] = term{weight(key, e.first+uint32(i)), *e.symbols.At(i)}
	}
	return sum(terms...)
}
