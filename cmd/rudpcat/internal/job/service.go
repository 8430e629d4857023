package job

import (
	"context"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/throttle"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/receive"
	"example.com/rudp/transport"
)

// A Service takes the files of senders that connect to it.
type Service struct {
	*report.Reporter
	Dir      string
	Receive  receive.Options
	Timeout  time.Duration
	Throttle *throttle.Throttle
	// Retry is how long ServeOne waits for its sender after a break. By default the
	// sender says.
	Retry time.Duration
	// Watched makes ServeMany show progress, which would only clutter a log.
	Watched bool
}

// Where returns Dir as the user should be told it.
func (s *Service) Where() string { return text.Quote(resolve(s.Dir)) }

// newJob returns the job for one sender, and the list in which it notes up to
// maxNames of the top-level names that it takes.
func (s *Service) newJob(maxNames int) (*Job, *nameList) {
	j, names := New(s.Reporter), &nameList{limit: maxNames}
	j.Dest, j.Receive = s.Dir, s.Receive
	j.Timeout, j.throttle = s.Timeout, s.Throttle
	j.onRoot = names.add
	if !s.Receive.Overwrite {
		guard := newStartupGuard(s.Dir)
		j.Receive.Refuse = guard.refuse
		j.onRoot = func(name string) {
			if guard.refuse(name) == nil {
				names.add(name)
			}
		}
	}
	return j, names
}

var errReplaced = &transfer.StreamError{Err: peer.ErrReplaced}

// answerTimeout is how long a sender has to show that it lives, when another arrives.
const answerTimeout = 2 * time.Second

// ServeOne runs one transfer, over as many connections as its sender needs.
func (s *Service) ServeOne(ctx context.Context, ln peer.Listener) error {
	conn, err := peer.Accept(ctx, ln)
	if err != nil {
		return err
	}
	arrivals := make(chan *transport.Conn)
	go func() {
		for {
			conn, err := ln.AcceptConn(ctx)
			if err != nil {
				return
			}
			arrivals <- conn
		}
	}()

	j, names := s.newJob(shownNames)
	err = s.persist(ctx, j, names, conn, arrivals)
	if list := names.String(); list != "" && !j.progress().DryRun {
		if err != nil {
			list = ", though not all is whole" + list
		}
		s.Info("saved in %s%s", s.Where(), list)
	}
	return j.Conclude(err)
}

// persist runs j over conn, and after a break over the next of the arrivals.
func (s *Service) persist(ctx context.Context, j *Job, names *nameList, conn *transport.Conn, arrivals <-chan *transport.Conn) (err error) {
	wait := s.Retry
	j.Receive.OnStart = func(retry time.Duration) {
		names.reset()
		if s.Retry == 0 && retry > 0 { // the sender may notice the break later than we do
			wait = retry + peer.DefaultTimeout
		}
	}
	for {
		conn, err = s.attempt(ctx, j, conn, arrivals)
		if conn != nil {
			continue
		}
		if wait == 0 || ctx.Err() != nil || !mayPass(err) {
			return err
		}
		s.Info("%s; waiting up to %v for the sender to come back", peer.Describe(err), wait)
		select {
		case conn = <-arrivals:
		case <-time.After(wait):
			return err
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// attempt runs j over conn. It turns other senders away, unless conn has gone
// silent: then the newcomer is most likely the same user trying again, and is
// returned as next.
func (s *Service) attempt(ctx context.Context, j *Job, conn *transport.Conn, arrivals <-chan *transport.Conn) (next *transport.Conn, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	done := make(chan error, 1)
	go func() { done <- j.Attempt(ctx, conn) }()
	for {
		select {
		case err := <-done:
			return nil, err
		case next = <-arrivals:
		}
		if !peer.Answers(ctx, conn, answerTimeout) {
			cancel(errReplaced)
			err = <-done
			if !RanToEnd(err) {
				return next, err
			}
			done <- err
		}
		next.Abort(peer.ResetBusy, "it is busy with another sender (`recv -k` takes many)")
	}
}
