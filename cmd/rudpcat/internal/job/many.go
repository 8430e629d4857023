package job

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/cmd/rudpcat/internal/transfer/receive"
	"example.com/rudp/transport"
)

const (
	// maxRunning bounds the transfers that `recv -k` runs at once, and maxSenders
	// those together with the senders that wait their turn. Further ones get no answer yet.
	maxRunning = 64
	maxSenders = 256
)

// ServeMany takes senders until ctx ends, and logs a line for each.
func (s *Service) ServeMany(ctx context.Context, ln peer.Listener) error {
	return s.serveMany(ctx, ln, min(maxRunning, receive.MaxReceives()))
}

func (s *Service) serveMany(ctx context.Context, ln peer.Listener, atOnce int) error {
	s.Receive.Budget = receive.NewBudget()
	var active activeJobs
	if s.Watched {
		defer s.ShowProgress(active.read)()
	}
	var wg sync.WaitGroup
	var cut atomic.Bool
	senders := make(chan struct{}, maxSenders)
	running := turns{taken: make(chan struct{}, atOnce), wanted: make(chan struct{})}
	for {
		senders <- struct{}{}
		conn, err := peer.Accept(ctx, ln)
		if err != nil {
			wg.Wait()
			return peer.StopServing(err, cut.Load())
		}
		j, names := s.newJob(loggedNames)
		active.add(j)
		wg.Go(func() {
			if errors.Is(s.serve(ctx, j, names, conn, running), peer.ErrInterrupted) {
				cut.Store(true)
			}
			active.remove(j)
			<-senders
		})
	}
}

// serve runs one of many transfers. It waits for its turn once the sender has begun,
// as heartbeats then keep the sender from giving up.
func (s *Service) serve(ctx context.Context, j *Job, names *nameList, conn *transport.Conn, running turns) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	j.label = conn.RemoteAddr().String() + ": "
	j.silent = true
	hadTurn := false
	j.Receive.OnStart = func(time.Duration) {
		hadTurn = running.take(ctx, conn)
		go func() {
			if running.awaitSuccessor(ctx, conn, s.Timeout) {
				cancel(errReplaced)
			}
		}()
	}
	err := j.Attempt(ctx, conn)
	if hadTurn {
		<-running.taken
	}

	record := j.record(err)
	ending := "; at " + time.Now().UTC().Format(time.RFC3339) + names.String()
	if p := j.progress(); err != nil {
		s.Warn("%sfailed after %s of %s, %s: %s%s", j.label, humanize.Comma(p.FilesDone), report.Count(p.Files, "file"), report.Size(p.BytesDone), peer.Describe(err), ending)
	} else {
		s.Info("%s%s%s", j.label, j.outcome(record), ending)
		s.HintAtBuffer(record.Stats, time.Since(j.start))
	}
	return err
}

// turns bound the transfers that run at once. A sender in an outage keeps its turn only
// until another wants it.
type turns struct{ taken, wanted chan struct{} }

// take waits for a turn. It reports false if ctx or conn ends first.
func (t turns) take(ctx context.Context, conn *transport.Conn) bool {
	var wanted chan struct{}
	for ask := time.Tick(time.Second); ; {
		select {
		case t.taken <- struct{}{}:
			return true
		case <-ask:
			wanted = t.wanted
		case wanted <- struct{}{}:
			wanted = nil
		case <-conn.Done():
			return false
		case <-ctx.Done():
			return false
		}
	}
}

// awaitSuccessor reports whether a turn has come to be wanted after conn was silent for the timeout.
func (t turns) awaitSuccessor(ctx context.Context, conn *transport.Conn, timeout time.Duration) bool {
	for peer.AwaitOutage(ctx, conn, timeout) {
		for changed := conn.PathsChanged(); conn.Err() == nil && peer.Unreachable(conn.Paths()); changed = conn.PathsChanged() {
			select {
			case <-t.wanted:
				return true
			case <-changed:
			}
		}
	}
	return false
}

// activeJobs are those whose progress is shown as one.
type activeJobs struct {
	mu   sync.Mutex
	jobs []*Job
}

func (a *activeJobs) add(j *Job) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.jobs = append(a.jobs, j)
}

func (a *activeJobs) remove(j *Job) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.jobs = slices.DeleteFunc(a.jobs, func(other *Job) bool { return other == j })
}

func (a *activeJobs) read() (sum report.Reading) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, j := range a.jobs {
		p := j.progress()
		sum = report.Reading{Done: sum.Done + p.BytesDone, Total: sum.Total + p.Bytes, Note: report.Count(int64(len(a.jobs)), "sender")}
	}
	return sum
}
