package erasure

import (
	"bytes"
	"slices"
)

const (
	// workPerByte bounds the bytes added up for each byte that arrives, whatever the
	// peer sends. It is enough for full windows that lose a quarter of their symbols.
	workPerByte = 128
	// maxCredit is about the work for one such window.
	maxCredit = workPerByte * MaxWindow * 2048
	// hornerCost is what a sum costs beside its terms, counted in terms.
	hornerCost = 8
)

// An equation is a weight for each symbol's number modulo MaxWindow, and then the weighted sum.
type equation []byte

func (q equation) weight(symbol uint32) byte { return q[symbol%MaxWindow] }

func (q equation) solved() bool { return bytes.Count(q[:MaxWindow], []byte{0}) == MaxWindow-1 }

// A Decoder rebuilds lost symbols. It holds at most one equation for each symbol of the
// sender's latest window. The zero Decoder is ready for any window.
type Decoder struct {
	started bool
	first   uint32
	// rows are in reduced row echelon form, each in the place of its oldest symbol. So
	// when the window leaves a symbol behind, only that symbol's row has to go.
	rows   [MaxWindow]equation
	size   int
	credit int
}

// Size returns the bytes that the decoder holds.
func (d *Decoder) Size() int { return d.size }

// AddSource takes the last symbol of a window. It returns the other symbols that it
// reveals, which may be padded with zeros and must not be changed.
func (d *Decoder) AddSource(w Window, symbol []byte) [][]byte {
	d.slide(w.First)
	number := w.First + uint32(w.Count-1)
	if number-d.first >= MaxWindow {
		return nil
	}
	q := newEquation(symbol)
	q[number%MaxWindow] = 1
	return d.symbols(slices.DeleteFunc(d.add(q), func(row uint32) bool { return row == number%MaxWindow }))
}

// AddParity is like AddSource, for a parity that was made with key.
func (d *Decoder) AddParity(w Window, key uint32, parity []byte) [][]byte {
	d.slide(w.First)
	if w.First != d.first {
		return nil
	}
	q := newEquation(parity)
	for i := range uint32(w.Count) {
		q[(w.First+i)%MaxWindow] = weight(key, w.First+i)
	}
	return d.symbols(d.add(q))
}

func (d *Decoder) symbols(rows []uint32) (symbols [][]byte) {
	for _, row := range rows {
		symbols = append(symbols, d.rows[row][MaxWindow:])
	}
	return symbols
}

func newEquation(total []byte) equation {
	return append(make(equation, MaxWindow, MaxWindow+len(total)), total...)
}

// slide forgets the symbols before first.
func (d *Decoder) slide(first uint32) {
	if d.started && int32(first-d.first) < 0 {
		return
	}
	for i := range min(first-d.first, MaxWindow) {
		d.set(d.first+i, nil)
	}
	d.started = true
	d.first = first
}

func (d *Decoder) set(symbol uint32, q equation) {
	d.size += len(q) - len(d.rows[symbol%MaxWindow])
	d.rows[symbol%MaxWindow] = q
}

// add is one step of Gauss-Jordan elimination. It returns the rows that it solves.
func (d *Decoder) add(q equation) (solved []uint32) {
	d.credit = min(d.credit+workPerByte*len(q), maxCredit)
	if d.credit < 0 || d.knowsAll(q) {
		return nil
	}
	terms := []term{{1, q}}
	for i, row := range &d.rows {
		if row != nil && q[i] != 0 {
			terms = append(terms, term{q[i], row})
		}
	}
	q = d.sum(terms...)
	oldest := d.first
	for q.weight(oldest) == 0 {
		oldest++
		if oldest-d.first == MaxWindow { // it tells nothing new
			return nil
		}
	}
	q = d.sum(term{inverse[q.weight(oldest)], q})
	for i, row := range &d.rows {
		if row == nil || row.weight(oldest) == 0 {
			continue
		}
		row = d.sum(term{1, row}, term{row.weight(oldest), q})
		d.set(uint32(i), row)
		if row.solved() {
			solved = append(solved, uint32(i))
		}
	}
	d.set(oldest, q)
	if q.solved() {
		solved = append(solved, oldest%MaxWindow)
	}
	return solved
}

// knowsAll reports whether every symbol in an equation has been solved, as for most parities.
func (d *Decoder) knowsAll(q equation) bool {
	for i, row := range &d.rows {
		if q[i] != 0 && (row == nil || !row.solved()) {
			return false
		}
	}
	return true
}

// sum charges for its work.
func (d *Decoder) sum(terms ...term) equation {
	if len(terms) == 1 && terms[0].factor == 1 {
		return terms[0].bytes
	}
	total := sum(terms...)
	d.credit -= (len(terms) + hornerCost) * len(total)
	return total
}
