package erasure

import (
	"bytes"
	"math"
	"math/rand/v2"
	"testing"
)

func TestTheParitiesMatchTheirVector(t *testing.T) {
	e := Encoder{first: 127}
	e.Push([]byte{1, 0, 2})
	e.Push([]byte{0, 1})
	// The weights are 1/(0x85 xor 0x7f) and 1/(0x85 xor 0), by long multiplication.
	times := func(a, b byte) (product byte) {
		for ; b != 0; b >>= 1 {
			product ^= a * (b & 1)
			a = a<<1 ^ a>>7*0x1d
		}
		return product
	}
	p := e.Parity(128 + 5)
	if len(p) != 3 || times(p[0], 0xfa) != 1 || times(p[1], 0x85) != 1 || times(p[2], 0xfa) != 2 {
		t.Errorf("the parity is %x", p)
	}
}

func TestAnyParitiesReplaceAsManySymbols(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	rng := rand.New(random)
	for _, size := range []int{1, 2, 17, MaxWindow} {
		e, d := Encoder{first: math.MaxUint32 - 5}, Decoder{}
		lost := make(map[string]bool)
		for i := range size {
			symbol := make([]byte, 1400-rng.IntN(2)*1000)
			random.Read(symbol)
			symbol[len(symbol)-1] |= 1
			e.Push(symbol)
			if i%4 == 0 {
				lost[string(symbol)] = true
			} else if revealed := d.AddSource(e.Window(), symbol); len(revealed) > 0 {
				t.Fatal("a symbol revealed itself")
			}
		}
		for key := range uint32(len(lost)) {
			for _, symbol := range d.AddParity(e.Window(), 3*key, e.Parity(3*key)) {
				delete(lost, string(bytes.TrimRight(symbol, "\x00")))
			}
		}
		if len(lost) > 0 {
			t.Errorf("%d of %d symbols stayed lost", len(lost), size)
		}
	}
}

func TestALateSymbolRevealsAnother(t *testing.T) {
	var e Encoder
	var d Decoder
	e.Push([]byte("late"))
	late := e.Window()
	e.Push([]byte("lost"))
	d.AddParity(e.Window(), 0, e.Parity(0))
	if revealed := d.AddSource(late, []byte("late")); len(revealed) != 1 || string(revealed[0]) != "lost" {
		t.Errorf("it revealed %q", revealed)
	}
}

func TestSmallParitiesCannotBuyMuchWork(t *testing.T) {
	var d Decoder
	for count := 1; count < MaxWindow; count++ {
		d.AddSource(Window{Count: count}, make([]byte, 9000))
	}
	worked := 0
	for key := range uint32(1000) {
		before := d.credit
		d.AddParity(Window{Count: MaxWindow}, key, []byte{1})
		if d.credit < before {
			worked++
		}
	}
	if worked > 50 {
		t.Errorf("%d parities of one byte each added up a megabyte", worked)
	}
}

// Each byte of the script is a step of the sender or of the network. Whatever is lost,
// late or repeated, the decoder must reveal only what was sent, and hold only a window.
func FuzzDecoder(f *testing.F) {
	f.Add([]byte{0, 8, 1, 16, 2, 2, 3, 4, 4, 3, 8, 1, 2, 4, 12})
	f.Add(bytes.Repeat([]byte{0, 8, 17, 0, 1, 2, 4, 12, 20, 4}, 60))
	f.Fuzz(func(t *testing.T, script []byte) {
		const longest = 40
		e, d := Encoder{first: math.MaxUint32 - 9}, Decoder{}
		sent := make(map[string]bool)
		var packets []func() [][]byte
		for i, step := range script {
			switch kind, argument := step%8, int(step/8); {
			case kind <= 1 && e.Window().Count < MaxWindow:
				symbol := append(bytes.Repeat([]byte{byte(i)}, argument), byte(i>>8), byte(i), 1)
				sent[string(symbol)] = true
				e.Push(symbol)
				if w := e.Window(); kind == 0 {
					packets = append(packets, func() [][]byte { return d.AddSource(w, symbol) })
				}
			case kind == 2 && e.Window().Count > 0:
				w, parity := e.Window(), e.Parity(uint32(i))
				packets = append(packets, func() [][]byte { return d.AddParity(w, uint32(i), parity) })
			case kind <= 3 && e.Window().Count > 0:
				e.Pop()
			case len(packets) > 0:
				for _, symbol := range packets[max(len(packets)-1-argument, 0)]() {
					if !sent[string(bytes.TrimRight(symbol, "\x00"))] {
						t.Fatalf("step %d revealed %x, which was not sent", i, symbol)
					}
				}
			}
			if d.Size() > MaxWindow*(MaxWindow+longest) {
				t.Fatalf("step %d left %d bytes", i, d.Size())
			}
		}
	})
}

func BenchmarkAWindowThatLosesATenth(b *testing.B) {
	symbol := bytes.Repeat([]byte{7}, 1400)
	b.SetBytes(MaxWindow * 1400)
	for b.Loop() {
		var e Encoder
		var d Decoder
		for i := range MaxWindow {
			e.Push(symbol)
			if i%10 != 0 {
				d.AddSource(e.Window(), symbol)
			}
		}
		for key := range uint32(25) {
			d.AddParity(e.Window(), key, e.Parity(key))
		}
	}
}
