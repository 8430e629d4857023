package transfer_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer/partial"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/cmd/rudpcat/internal/transfer/receive"
	"example.com/rudp/cmd/rudpcat/internal/transfer/send"
	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"

	. "example.com/rudp/cmd/rudpcat/internal/transfer"
)

// delay copies from one pipe to another, holding each write for d.
func delay(to, from net.Conn, d time.Duration) {
	type write struct {
		due  time.Time
		data []byte
	}
	queue := make(chan write, 1<<16)
	go func() {
		defer close(queue)
		for buf := make([]byte, protocol.MaxFrame); ; {
			n, err := from.Read(buf)
			if err != nil {
				return
			}
			queue <- write{time.Now().Add(d), append([]byte(nil), buf[:n]...)}
		}
	}()
	for w := range queue {
		time.Sleep(time.Until(w.due))
		to.Write(w.data)
	}
	to.Close()
}

func TestRoundTrips(t *testing.T) {
	const rtt = 100 * time.Millisecond
	many := tree{}
	for i := range 5000 {
		many[fmt.Sprintf("d%d/f%d", i%10, i)] = random(byte(i), 1<<10)
	}
	for name, c := range map[string]struct {
		tree  tree
		trips time.Duration
	}{"a small file": {tree{"f": random(1, 10<<10)}, 1}, "many files": {many, 2}} {
		if testing.Short() && onWindows && len(c.tree) > 1 { // wine's file calls are slow
			continue
		}
		src, dest := c.tree.write(t, quickDir(t)), quickDir(t)
		synctest.Test(t, func(t *testing.T) {
			out, a := net.Pipe()
			in, b := net.Pipe()
			var wg sync.WaitGroup
			defer wg.Wait()
			wg.Go(func() { delay(b, a, rtt/2) })
			wg.Go(func() { delay(a, b, rtt/2) })
			wg.Go(func() { receive.Run(t.Context(), &testStream{Conn: in}, dest, receive.Options{}); in.Close() })
			defer out.Close()
			start := time.Now()
			must(t, send.Run(t.Context(), &testStream{Conn: out}, []walk.Source{walk.BySlash(src + "/")}, send.Options{Bet: send.MaxBet}))
			if took := time.Since(start); took/rtt != c.trips {
				t.Errorf("%s took %v, want %d round trips of %v", name, took, c.trips, rtt)
			}
		})
		wantSameTree(t, src, dest)
	}
}

func TestOneWriterPerPartial(t *testing.T) {
	const size = 4 << 20
	content := random(1, size)

	t.Run("a stalled transfer is taken over", func(t *testing.T) {
		src, dest := tree{"f": content}.make(t), t.TempDir()
		synctest.Test(t, func(t *testing.T) {
			var second outcome
			first := mirror(src, dest)
			first.before = onceAt(size*9/10, func() {
				time.Sleep(time.Second)
				second = mirror(src, dest).run()
			})
			first.mustFail(t, "took this file over")
			if second.sender.err != nil || second.sent > size*15/100 {
				t.Errorf("the second attempt sent %d bytes and ended with %v", second.sent, second.sender.err)
			}
		})
		wantSameTree(t, src, dest)
	})

	t.Run("a stall alone does no harm", func(t *testing.T) {
		src, dest := tree{"f": content}.make(t), t.TempDir()
		synctest.Test(t, func(t *testing.T) {
			j := mirror(src, dest)
			j.before = onceAt(size/2, func() { time.Sleep(time.Minute) })
			j.mustSucceed(t)
		})
		wantSameTree(t, src, dest)
	})

	t.Run("a slow transfer keeps its file", func(t *testing.T) {
		src := tree{"f": content}.make(t)
		other := tree{"f": "other"}.make(t)
		dest := t.TempDir()
		synctest.Test(t, func(t *testing.T) {
			var wg sync.WaitGroup
			defer wg.Wait()
			slow := mirror(src, dest)
			slow.before = func(int64) error { time.Sleep(time.Second); return nil }
			wg.Go(func() { must(t, slow.run().sender.err) })
			time.Sleep(10 * time.Second)
			mirror(other, dest).mustFail(t, "another transfer is writing")
		})
		wantSameTree(t, src, dest)
	})
}

// A receiver may read a large partial for an hour before it answers.
func TestLongCheckShowsProgressAndIsNeverSilent(t *testing.T) {
	const size = 4 << 20
	content := random(1, size)
	src, dest := tree{"f": content, "g": "g"}.make(t), tree{partial.Name("f"): content[:size/2], "g/": ""}.make(t)
	synctest.Test(t, func(t *testing.T) {
		out, in := net.Pipe()
		ends := [2]*testStream{{Conn: out}, {Conn: in}}
		for i, end := range ends {
			last := time.Now()
			end.before = func(int64) error {
				if silence := time.Since(last); silence > protocol.Heartbeat+protocol.GatherTime {
					t.Errorf("end %d was silent for %v", i, silence)
				}
				last = time.Now()
				return nil
			}
		}
		// The one notice, about a directory in the way, holds the planner up in place of a slow disk.
		var sending Monitor
		receiving := Monitor{OnNotice: func(Notice) {
			time.Sleep(time.Hour)
			if checked := sending.Progress().Checked; checked != size/2 {
				t.Errorf("the sender has heard of %d bytes checked, want %d", checked, size/2)
			}
		}}
		var wg sync.WaitGroup
		defer wg.Wait()
		wg.Go(func() { receive.Run(t.Context(), ends[1], dest, receive.Options{Monitor: &receiving}); in.Close() })
		defer out.Close()
		if err := send.Run(t.Context(), ends[0], []walk.Source{walk.BySlash(src + "/")}, send.Options{Monitor: &sending, Options: Options{Checksum: true}}); !errors.Is(err, ErrIncomplete) {
			t.Errorf("got %v, want only g to fail", err)
		}
	})
	wantContent(t, dest+"/f", content)
}

func TestCancelEndsBothCalls(t *testing.T) {
	src := tree{"f": random(1, 1<<20)}.make(t)
	synctest.Test(t, func(t *testing.T) { // which fails if a goroutine stays
		ctx, cancel := context.WithTimeoutCause(t.Context(), time.Minute, io.ErrNoProgress)
		defer cancel()
		out, _ := net.Pipe()
		if err := send.Run(ctx, &testStream{Conn: out}, []walk.Source{walk.Named(src)}, send.Options{}); err != io.ErrNoProgress {
			t.Errorf("Send returned %v", err)
		}
		in, _ := net.Pipe()
		if err := receive.Run(ctx, &testStream{Conn: in}, t.TempDir(), receive.Options{}); err != io.ErrNoProgress {
			t.Errorf("Receive returned %v", err)
		}
	})
}
