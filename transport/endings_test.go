package transport

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/units"
)

var endingSeeds = flag.Uint64("endings", 300, "how many seeds TestRacingEndingsKeepThePromises plays")

// Both ends write, read, close and abort at random, within a few round trips of each other.
// Whatever crosses on the way, no call vouches for a byte that the peer did not get, EOF
// follows only a complete stream, and all memory comes back.
func TestRacingEndingsKeepThePromises(t *testing.T) {
	testTLS()
	for seed := range lessIfShort(*endingSeeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { playEndings(t, newChooser(seed)) })
		})
	}
}

const endingsRTT = 20 * ms

// A chooser draws the choices of one goroutine.
type chooser struct{ *rand.Rand }

func newChooser(seed uint64) chooser { return chooser{rand.New(rand.NewPCG(seed, 0))} }

func (c chooser) fork() chooser       { return newChooser(c.Uint64()) }
func (c chooser) oneIn(n int) bool    { return c.IntN(n) == 0 }
func (c chooser) upTo(most int) int   { return int(math.Pow(float64(most), c.Float64())) }
func (c chooser) wait() time.Duration { return time.Duration(c.Float64() * 3 * float64(endingsRTT)) }

func (c chooser) config(early bool) *Config {
	config := testConfig()
	config.MaxStreams = 1 + c.IntN(4)
	config.EarlyData = early
	config.ConfirmEOF = c.oneIn(5)
	config.HandshakeTimeout = time.Minute
	if c.oneIn(4) {
		config.ReceiveWindow = minBuffer + units.Bytes(c.upTo(30_000))
	}
	return config
}

// A streamRecord is what one end did with a stream, and what it was told.
type streamRecord struct {
	written, vouched, read units.Bytes
	excused                bool // from Conn.Close's nil: it was aborted, or a call reported its loss
	sawEOF                 bool
}

// A racingEnd is one end of the connection.
type racingEnd struct {
	conn     *Conn
	closeErr error
	aborted  bool
	busy     sync.WaitGroup
	leaving  chan struct{} // closed just before the connection is

	mu      sync.Mutex
	streams map[uint64]*streamRecord
}

func playEndings(t *testing.T, c chooser) {
	network := path(10*units.Mbps, endingsRTT, 0.25*c.Float64(), c.Uint64())
	if c.oneIn(2) {
		network.Forward.Reorder, network.Forward.Hold = 0.3, endingsRTT
		network.Reverse.Reorder, network.Reverse.Hold = 0.3, endingsRTT
	}
	early := c.oneIn(4)
	r := newRig(t, network, c.config(early), c.config(early))
	if early { // for a ticket
		from, to := r.connect()
		transfer(t, from, to, nil)
	}

	client, server := &racingEnd{conn: r.dial()}, &racingEnd{}
	var ends sync.WaitGroup
	clientChoices := c.fork()
	ends.Go(func() { client.play(clientChoices) })
	ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
	defer cancel()
	server.conn, _ = r.listener.AcceptConn(ctx) // nil if the client gave up first
	if server.conn != nil {
		server.play(c)
	}
	ends.Wait()
	time.Sleep(time.Hour)

	client.audit(t, server)
	server.audit(t, client)
	for _, e := range []*Endpoint{r.dialer, r.acceptor} {
		if budget := e.core.Stream.Budget; !e.empty() || budget.Free() != budget.Limit {
			t.Errorf("an endpoint still holds %v and reserves %v", budget.Used(), budget.Reserved())
		}
	}
}

func (e *racingEnd) play(c chooser) {
	e.streams = make(map[uint64]*streamRecord)
	e.leaving = make(chan struct{})
	e.use(0, &e.conn.streamIO, nil, c.fork())
	for _, next := range []func(context.Context) (*Stream, error){e.conn.OpenStream, e.conn.AcceptStream} {
		c := c.fork()
		e.busy.Go(func() {
			for range c.IntN(5) {
				stream, err := next(context.Background())
				if err != nil {
					return
				}
				e.use(stream.ID(), &stream.streamIO, stream, c.fork())
			}
		})
	}
	time.Sleep(c.wait() * time.Duration(c.upTo(8)))
	close(e.leaving)
	time.Sleep(time.Microsecond)
	switch c.IntN(8) {
	case 0:
		e.aborted = true
		e.conn.Abort(1, "")
		e.conn.Close()
	case 1:
		e.closeErr = e.conn.CloseWithError(2, "")
	default:
		e.closeErr = e.conn.Close()
	}
	e.busy.Wait()
}

// use reads, writes and ends one stream. The connection's own has no Stream to end.
func (e *racingEnd) use(id uint64, s *streamIO, stream *Stream, c chooser) {
	record := new(streamRecord)
	e.mu.Lock()
	e.streams[id] = record
	e.mu.Unlock()

	readChoices, writeChoices := c.fork(), c.fork()
	e.busy.Go(func() {
		time.Sleep(readChoices.wait())
		n, err := io.Copy(io.Discard, s)
		record.read, record.sawEOF = units.Bytes(n), err == nil
	})
	e.busy.Go(func() {
		var steps sync.WaitGroup
		var writeErr, endErr error
		aborts := stream != nil && c.oneIn(5)
		steps.Go(func() { writeErr = record.write(s, writeChoices) })
		if stream != nil && c.IntN(4) > 0 {
			select {
			case <-time.After(c.wait() * time.Duration(c.upTo(8))):
			case <-e.leaving:
			}
			endErr = endStream(stream, aborts, c)
		}
		steps.Wait()
		if c.oneIn(2) {
			endErr = errors.Join(endErr, record.awaitDelivery(s))
		}
		record.excused = aborts || errors.Is(writeErr, ErrPeerClosed) || errors.Is(endErr, ErrPeerClosed) ||
			errors.As(errors.Join(writeErr, endErr), new(*StreamError))
	})
}

func endStream(stream *Stream, aborts bool, c chooser) error {
	switch {
	case aborts:
		stream.Abort(3)
		return nil
	case c.oneIn(4):
		return stream.CloseWithError(4)
	}
	return stream.Close()
}

// A pausingSource gives zeros, and now and then keeps its reader waiting.
type pausingSource struct{ chooser }

func (s pausingSource) Read(p []byte) (int, error) {
	if s.oneIn(3) {
		time.Sleep(s.wait() / 3)
	}
	clear(p)
	return len(p), nil
}

func (r *streamRecord) write(s *streamIO, c chooser) error {
	for range c.IntN(4) {
		n, err := io.CopyN(s, pausingSource{c}, int64(c.upTo(40_000)))
		r.written += units.Bytes(n)
		if err == nil && c.oneIn(4) {
			err = r.awaitDelivery(s)
		}
		if err != nil {
			return err
		}
	}
	if c.oneIn(2) {
		return s.closeWrite()
	}
	return nil
}

func (r *streamRecord) awaitDelivery(s *streamIO) error {
	err := s.WaitDelivered(context.Background())
	if err == nil {
		r.vouched = r.written
	}
	return err
}

// audit holds what this end was told against what its peer got.
func (e *racingEnd) audit(t *testing.T, peer *racingEnd) {
	var vouched, received units.Bytes
	for id, record := range e.streams {
		if e.closeErr == nil && !e.aborted && !record.excused {
			record.vouched = record.written
		}
		vouched += record.vouched
		if far := peer.streams[id]; far != nil && far.sawEOF && far.read != record.written {
			t.Errorf("stream %d gave EOF after %v of %v", id, far.read, record.written)
		}
	}
	if peer.conn != nil {
		received = peer.conn.Stats().BytesReceived
	}
	if received < vouched {
		t.Errorf("calls vouched for %v, but the peer got %v", vouched, received)
	}
	for _, never := range []error{ErrProtocol, ErrLingerTimeout, os.ErrDeadlineExceeded} {
		if errors.Is(e.closeErr, never) {
			t.Errorf("Close gave %v", e.closeErr)
		}
	}
}
