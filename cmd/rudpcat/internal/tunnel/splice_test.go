package tunnel

import (
	"context"
	"errors"
	"io"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
)

// A flooder is a socket whose program writes without end and reads nothing.
type flooder struct {
	loop
	life context.Context
	kill context.CancelFunc
}

func newFlooder(t *testing.T) flooder {
	life, kill := context.WithCancel(t.Context())
	return flooder{newLoop(), life, kill}
}

func (f flooder) Reset(context.Context) { f.kill() }

func (f flooder) Read(p []byte) (int, error) {
	if !peer.Pause(f.life, 100*time.Millisecond) {
		return 0, f.life.Err()
	}
	return min(len(p), 2000), nil
}

func (f flooder) Write([]byte) (int, error) {
	<-f.life.Done()
	return 0, f.life.Err()
}

// An echoer is a loop that tells of its reset.
type echoer struct {
	loop
	onReset func()
}

func (e echoer) Reset(context.Context) {
	e.onReset()
	e.Close()
}

func (s *shell) dials(far socket) {
	s.server.connect = func(context.Context, []netip.AddrPort) (socket, error) { return far, nil }
}

func TestAResetGetsThroughThoughBothDirectionsAreFull(t *testing.T) {
	for echoes, within := range map[bool]time.Duration{true: resetTimeout / 2, false: 3 * resetTimeout} {
		virtually(t, func(t *testing.T, s *shell) {
			near, far := newFlooder(t), newFlooder(t)
			s.dials(far)
			if echoes {
				s.dials(echoer{newLoop(), far.kill})
			}
			s.user = s.start("W localhost:22")
			time.Sleep(time.Second)
			go s.Client.forward(t.Context(), 0, near)
			time.Sleep(2 * time.Minute)
			near.kill()
			if peer.Pause(far.life, within) {
				t.Errorf("the target was left connected; it echoes: %v", echoes)
			}
		})
	}
}

// A sink is a socket that has nothing to say, and reads slowly.
type sink struct {
	taken, closed atomic.Int64
	reset         atomic.Bool
}

func (s *sink) Read([]byte) (int, error) { return 0, io.EOF }
func (s *sink) CloseWrite() error        { return nil }
func (s *sink) Gone() bool               { return false }
func (s *sink) Reset(context.Context)    { s.reset.Store(true) }

func (s *sink) Close() error {
	s.closed.Store(s.taken.Load())
	return nil
}

func (s *sink) Write(p []byte) (int, error) {
	time.Sleep(time.Second)
	s.taken.Add(int64(len(p)))
	return len(p), nil
}

func TestAPipeWaitsUntilItsTargetHasEverything(t *testing.T) {
	virtually(t, func(t *testing.T, s *shell) {
		const size = 50_000
		far := new(sink)
		s.dials(far)
		p := Pipe{strings.NewReader(strings.Repeat("x", size)), io.Discard, func() error { return nil }}
		if err := s.client("W localhost:22").RunPipe(t.Context(), p); err != nil || far.closed.Load() != size || far.reset.Load() {
			t.Errorf("%v; the target was closed after %d bytes, or reset: %v", err, far.closed.Load(), far.reset.Load())
		}
		if last := strings.Join(s.rig.log.await(t, "gone", 1), " "); !strings.Contains(last, "interrupted") {
			t.Errorf("the service said %q", last)
		}
		time.Sleep(5 * time.Second)
	})
}

func TestAPipeFailsWithItsInputOrOutput(t *testing.T) {
	virtually(t, func(t *testing.T, s *shell) {
		s.screen.CloseWithError(errors.New("disk full"))
		p := Pipe{strings.NewReader("hello"), s.screen, func() error { return nil }}
		wantError(t, s.client("W localhost:22").RunPipe(t.Context(), p), "disk full")

		s.keys.in.CloseWithError(errors.New("bad sector"))
		p.Reader, p.Writer = s.keys, io.Discard
		wantError(t, s.client("W localhost:22").RunPipe(t.Context(), p), "bad sector")
	})
}
