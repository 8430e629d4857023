package probe

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"time"

	"example.com/rudp/bench/internal/stats"
)

const (
	messageSize = 100
	interval    = 20 * time.Millisecond
	warmUp      = 2 * time.Second
	grace       = 5 * time.Second        // echo's wait for the last replies
	timeout     = 30 * time.Second       // every other wait
	never       = 1e9 * time.Millisecond // the round trip of a lost message
)

// Figures are a measurement's results, by name.
type Figures = map[string]float64

// Echo times the echoes of 100 bytes every 20 ms.
func Echo(addr string, d time.Duration) (Figures, error) {
	c, err := dial(addr, modeEcho, d+grace)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	return TimeEchoes(c, d, interval, func(i int) []byte { return seeded(i, messageSize) })
}

// TimeEchoes sends messages for d without waiting for replies, and times each round trip
// from when it was due. It ignores the first 2 s, in which a path's loss is not yet known.
func TimeEchoes(c io.ReadWriter, d, gap time.Duration, message func(i int) []byte) (Figures, error) {
	total, ignored := int(d/gap), int(warmUp/gap)
	if total <= ignored {
		return nil, fmt.Errorf("the time must exceed the warm-up of %v", warmUp)
	}
	start := time.Now()
	due := func(i int) time.Time { return start.Add(time.Duration(i) * gap) }
	go func() {
		for i := range total {
			time.Sleep(time.Until(due(i)))
			if _, err := c.Write(message(i)); err != nil {
				return // the rest count as lost
			}
		}
	}()

	trips, lost := slices.Repeat([]time.Duration{never}, total), 0
	for i := range total {
		sent := message(i)
		reply := make([]byte, len(sent))
		if _, err := io.ReadFull(c, reply); err != nil {
			lost = total - max(i, ignored)
			break
		}
		trips[i] = time.Since(due(i))
		if !bytes.Equal(reply, sent) {
			return nil, fmt.Errorf("reply %d differs from its message", i)
		}
	}
	trips = trips[ignored:]
	return Figures{"p50_ms": percentile(trips, 50), "p99_ms": percentile(trips, 99), "max_ms": percentile(trips, 100), "lost": float64(lost)}, nil
}

// Upload reports what the server got within d of its first byte: slow start counts,
// set-up and buffers do not.
func Upload(addr string, d time.Duration) (Figures, error) {
	c, err := dial(addr, modeSink, d+timeout)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	if err := binary.Write(c, binary.BigEndian, d); err != nil {
		return nil, err
	}
	go pour(c)
	var n int64
	err = binary.Read(c, binary.BigEndian, &n)
	_ = c.SetLinger(0) // spare the next measurement our unsent bytes
	return rate(n, d), err
}

// Download is Upload in the other direction.
func Download(addr string, d time.Duration) (Figures, error) {
	c, err := dial(addr, modeSource, timeout)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	n, err := meter(c, d)
	return rate(n, d), err
}

func rate(n int64, d time.Duration) Figures {
	return Figures{"mbps": float64(n) * 8 / 1e6 / d.Seconds()}
}

// Connect times n connections in turn, from dialling to the reply to a 100-byte request.
func Connect(addr string, n int) (Figures, error) {
	trips := make([]time.Duration, n)
	for i := range trips {
		start := time.Now()
		if err := exchange(addr, seeded(i, messageSize), false); err != nil {
			return nil, fmt.Errorf("connection %d: %w", i, err)
		}
		trips[i] = time.Since(start)
	}
	return Figures{"p50_ms": percentile(trips, 50), "p90_ms": percentile(trips, 90)}, nil
}

// Crowd opens n connections at once. Each sends 64 KiB, half-closes, and is whole if
// its echo and the EOF come within 30 s.
func Crowd(addr string, n int) Figures {
	start := time.Now()
	errs := make(chan error)
	whole := 0.0
	for i := range n {
		go func() { errs <- exchange(addr, seeded(i, chunk), true) }()
	}
	for range n {
		if <-errs == nil {
			whole++
		}
	}
	return Figures{"whole": whole, "seconds": time.Since(start).Seconds()}
}

// Stall opens n connections on which the server sends, and for d reads none of them.
func Stall(addr string, n int, d time.Duration) error {
	for range n {
		c, err := dial(addr, modeSource, timeout)
		if err != nil {
			return err
		}
		defer c.Close()
	}
	time.Sleep(d)
	return nil
}

// exchange sends request on a new connection and checks its echo. With
// halfClose, it sends EOF after the request and expects EOF after the echo.
func exchange(addr string, request []byte, halfClose bool) error {
	c, err := dial(addr, modeEcho, timeout)
	if err != nil {
		return err
	}
	defer c.Close()
	go func() { // a failure here shows as a bad echo
		if _, err := c.Write(request); err == nil && halfClose {
			_ = c.CloseWrite()
		}
	}()
	limit := int64(len(request))
	if halfClose {
		limit++ // so that the read goes on to EOF
	}
	reply, err := io.ReadAll(io.LimitReader(c, limit))
	switch {
	case err != nil:
		return err
	case len(reply) != len(request):
		return fmt.Errorf("%d bytes came back for %d", len(reply), len(request))
	case !bytes.Equal(reply, request):
		return errors.New("the echo differs from the request")
	}
	return nil
}

// dial opens a connection in mode m whose reads and writes fail after limit.
// Go sets TCP_NODELAY on every connection.
func dial(addr string, m mode, limit time.Duration) (*net.TCPConn, error) {
	c, err := net.DialTimeout("tcp", addr, timeout)
	if err != nil {
		return nil, err
	}
	_ = c.SetDeadline(time.Now().Add(limit))
	if _, err := c.Write([]byte{byte(m)}); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c.(*net.TCPConn), nil
}

func seeded(seed, size int) []byte {
	b := make([]byte, size)
	_, _ = io.ReadFull(noise(uint64(seed)), b) // noise never fails
	return b
}

// percentile returns the nearest-rank percentile, in milliseconds.
func percentile(trips []time.Duration, p int) float64 {
	return stats.Quantile(trips, float64(p)/100).Seconds() * 1000
}
