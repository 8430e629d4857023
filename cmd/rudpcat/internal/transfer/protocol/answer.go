package protocol

import (
	"cmp"
	"math"

	"example.com/rudp/cmd/rudpcat/internal/transfer/delta"
	"example.com/rudp/units"
)

// Basis says which of the receiver's files a list describes.
type Basis byte

const (
	BasisPartial Basis = iota // left by an earlier attempt
	BasisOld                  // under the final name
	BasisInPlace              // the same, and about to be overwritten
)

// An Answer is what the receiver wants of one file, and what it has of it.
type Answer struct {
	Kind   Kind // KindSkip, KindWant or KindCompare
	Blocks delta.Basis

	adding    *delta.Signature
	nextBlock int64
}

// Listed returns how many blocks the receiver has described.
func (a *Answer) Listed() int64 { return int64(a.Blocks.Partial.Len() + a.Blocks.Old.Len()) }

// Add takes a message that describes a basis.
func (a *Answer) Add(m *Message) {
	switch m.Kind {
	case KindLayout:
		a.addLayout(m)
	case KindBlocks:
		a.nextBlock += int64(m.Size())
		if a.adding == nil {
			m.fail("blocks come before their layout")
		}
		for ; len(m.Body) > 0; a.nextBlock++ {
			if sum := m.Bytes(int64(a.adding.SumSize)); m.Err == nil && !a.adding.Add(a.nextBlock, sum) {
				m.fail("a block lies outside its file")
			}
		}
	}
}

func EncodeLayout(b Basis, l delta.Layout, size units.Bytes) Fields {
	return Fields{}.Uint(int64(b)).Size(size).Size(l.BlockSize).Uint(int64(l.SumSize)).Uint(int64(l.Seed))
}

func (a *Answer) addLayout(m *Message) {
	b := Basis(m.Uint("basis", int64(BasisInPlace)))
	s := &delta.Signature{Size: m.Size(), Layout: delta.Layout{
		BlockSize: units.Bytes(m.Uint("block size", int64(delta.MaxBlockSize))),
		SumSize:   int(m.Uint("sum size", delta.MaxSumSize)),
		Seed:      uint32(m.Uint("seed", math.MaxUint32)),
	}}
	slot := &a.Blocks.Old
	if b == BasisPartial {
		slot = &a.Blocks.Partial
	}
	if s.BlockSize < delta.MinBlockSize || s.SumSize < delta.MinSumSize || *slot != nil || cmp.Or(a.adding, s).Layout != s.Layout {
		m.fail("a layout is too fine, or unlike the one before it")
		return
	}
	*slot = s
	a.adding = s
	a.nextBlock = 0
	a.Blocks.InPlace = a.Blocks.InPlace || b == BasisInPlace
}
