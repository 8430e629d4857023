package lab

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"sync"

	"example.com/rudp/units"
)

// patternPeriod is prime, so that no misplaced segment or page matches by chance.
const patternPeriod units.Bytes = 1_048_573

// pattern holds two periods of what every flow sends.
var pattern = sync.OnceValue(func() []byte {
	period := make([]byte, patternPeriod)
	_, _ = rand.NewChaCha8([32]byte{}).Read(period) // never fails
	return bytes.Repeat(period, 2)
})

// patternAt returns n bytes of the stream, at most a period.
func patternAt(offset, n units.Bytes) []byte { return pattern()[offset%patternPeriod:][:n] }

// A patternChecker counts the bytes of a stream up to the first wrong write.
type patternChecker struct{ good units.Bytes }

func (c *patternChecker) Write(p []byte) (int, error) {
	for done := 0; done < len(p); {
		want := patternAt(c.good, min(units.Bytes(len(p)-done), patternPeriod))
		if !bytes.HasPrefix(p[done:], want) {
			return done, errors.New("wrong bytes")
		}
		done += len(want)
		c.good += units.Bytes(len(want))
	}
	return len(p), nil
}
