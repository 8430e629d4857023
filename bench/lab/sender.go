package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"example.com/rudp/congestion"
	"example.com/rudp/netsim"
	"example.com/rudp/recovery"
	"example.com/rudp/transport"
	"example.com/rudp/units"
)

// A sender is a Flow under way, with the host that receives from it.
type sender struct {
	Flow
	runner *runner
	index  int
	rng    *rand.Rand

	socket         *netsim.Socket
	dialer, server *transport.Endpoint
	listener       *transport.Listener
	conn           *transport.Conn // of a flow that does not dial
	acked          chan struct{}   // closed once all of its Size is

	// The runner's lock guards these.
	record   *Record
	drops    map[Drop]bool
	received units.Bytes
}

func newSender(r *runner, index int) *sender {
	const purpose = 0x1ab << 32 // keeps these numbers apart from the network's
	f := r.scenario.Flows[index]
	s := &sender{
		Flow: f, runner: r, index: index, rng: rand.New(rand.NewPCG(r.scenario.Network.Seed, purpose+uint64(index))),
		acked: make(chan struct{}), drops: map[Drop]bool{},
		record: &Record{Name: f.Name, Reverse: f.Reverse, Repeats: f.Repeats()},
	}
	for _, d := range f.Drops {
		s.drops[d] = true
	}
	network := r.scenario.Network
	if rtt := steady(network.Forward).Delay + steady(network.Reverse).Delay + f.ExtraRTT; r.scenario.Noisy() && rtt > 0 {
		s.Start += time.Duration(s.rng.Int64N(int64(rtt)))
	}
	return s
}

// attach adds the flow's two hosts, and connects them unless the flow dials.
func (s *sender) attach(ctx context.Context) error {
	r := s.runner
	host := netsim.Host{ExtraRTT: s.ExtraRTT}
	if rate := steady(r.scenario.linkOf(&s.Flow)).Rate; r.scenario.Noisy() && rate > 0 {
		host.SendJitter = rate.TimeFor(s.segmentSize() + 1500 - DefaultSegmentSize)
	}
	addSender, addReceiver := r.network.AddClient, r.network.AddServer
	if s.Reverse {
		addSender, addReceiver = addReceiver, addSender
	}
	near, nearErr := addSender(host)
	far, farErr := addReceiver(netsim.Host{})
	if err := errors.Join(nearErr, farErr); err != nil {
		return err
	}
	s.socket = near

	sending, receiving := s.config(r.key), s.config(r.key)
	sending.Tracer = s.observe
	sending.Congestion = checked(sending.Congestion, r.scenario.linkOf(&s.Flow).ECN, r.fail)
	// Every flow meets the same receiver. It sends no data, but its algorithm would set the size of the answers to its pings.
	receiving.Recovery, receiving.Congestion = recovery.Factory{}, congestion.Factory{}
	receiving.Lab = transport.Lab{}
	s.dialer, nearErr = transport.NewEndpoint(near, sending)
	s.server, farErr = transport.NewEndpoint(far, receiving)
	err := errors.Join(nearErr, farErr)
	if err == nil {
		s.listener, err = s.server.Listen()
	}
	if err != nil {
		return err
	}
	r.workers.Go(func() { s.receive(ctx) })
	if s.dials() {
		return nil
	}
	began := time.Now()
	s.conn, err = s.dialer.Dial(ctx, s.listener.Addr())
	time.Sleep(4 * time.Since(began)) // for the handshake's last packets
	return err
}

func (s *sender) close() {
	for _, e := range []*transport.Endpoint{s.dialer, s.server} {
		if e != nil {
			e.Close()
		}
	}
}

// receive reads every connection to its end. A sender tells of those that fail.
func (s *sender) receive(ctx context.Context) {
	for {
		conn, err := s.listener.AcceptConn(ctx)
		if err != nil {
			return
		}
		s.runner.workers.Go(func() {
			defer conn.Close()
			_, err := io.Copy(&patternChecker{arrived: s.noteArrival}, conn)
			if errors.Is(err, errWrongBytes) {
				s.runner.fail(fmt.Errorf("flow %d: %w", s.index+1, err))
			}
		})
	}
}

// run plays the flow from time 0 until it ends.
func (s *sender) run(ctx context.Context) {
	ctx, cancel := within(ctx, s.Stop)
	defer cancel()
	switch {
	case !sleep(ctx, s.Start):
	case s.Arrivals > 0:
		s.arriveAtRandom(ctx)
	case s.Every > 0:
		for due := s.Start; due < s.runner.scenario.Duration && sleep(ctx, due-s.runner.now()); due += s.Every {
			_ = s.transfer(ctx, s.nextSize()) // the record has the error
		}
		<-ctx.Done() // the last pause counts too
	case s.dials():
		if err := s.transfer(ctx, s.Size); err != nil {
			<-ctx.Done() // the time that it fails to use counts against it
		}
	default:
		s.sendWithoutClosing(ctx)
	}
}

func (s *sender) arriveAtRandom(ctx context.Context) {
	var transfers sync.WaitGroup
	defer transfers.Wait()
	for {
		gap := min(s.rng.ExpFloat64()/s.Arrivals, 2*maxDuration.Seconds())
		if !sleep(ctx, time.Duration(gap*float64(time.Second))) {
			return
		}
		size := s.nextSize()
		transfers.Go(func() { _ = s.transfer(ctx, size) }) // the record has the error
	}
}

func (s *sender) nextSize() units.Bytes {
	if s.Pareto == 0 {
		return s.Size
	}
	least := float64(s.Size) * (1 - 1/s.Pareto)
	return units.Bytes(min(math.Ceil(least*math.Exp(s.rng.ExpFloat64()/s.Pareto)), 1<<60))
}

// sendWithoutClosing sends no FIN, which the papers' transfers lack too.
func (s *sender) sendWithoutClosing(ctx context.Context) {
	defer abortWhenDone(ctx, s.conn)()
	s.writeSegments()
	select {
	case <-s.acked:
	case <-s.conn.Done():
		if s.running(ctx) {
			s.runner.fail(fmt.Errorf("flow %d failed: %w", s.index+1, s.conn.Err()))
		}
	case <-ctx.Done():
	}
}

// transfer dials, writes and closes.
func (s *sender) transfer(ctx context.Context, size units.Bytes) error {
	ctx, cancel := within(ctx, s.Length)
	defer cancel()
	number := s.noteDial(size)
	conn, err := s.dialer.Dial(ctx, s.listener.Addr())
	if err == nil {
		defer abortWhenDone(ctx, conn)()
		_, err = io.Copy(conn, io.LimitReader(&patternReader{gap: s.Gap}, int64(cmp.Or(size, math.MaxInt64))))
	}
	if err == nil { // or else the connection has ended
		err = conn.Close()
	}
	s.noteEnd(ctx, number, err)
	return err
}

// writeSegments writes whole segments, so that none is cut short at the end of a write.
func (s *sender) writeSegments() {
	most := patternPeriod - patternPeriod%s.segmentSize()
	for written := units.Bytes(0); s.Size == 0 || written < s.Size; written += most {
		if s.Size > 0 {
			most = min(most, s.Size-written)
		}
		if _, err := s.conn.Write(patternAt(written, most)); err != nil {
			return // the connection has ended, and tells why
		}
	}
}

// running reports whether neither the flow nor the run has been stopped.
func (s *sender) running(ctx context.Context) bool {
	s.runner.mu.Lock()
	defer s.runner.mu.Unlock()
	return ctx.Err() == nil && !s.runner.stopped
}

func abortWhenDone(ctx context.Context, conn *transport.Conn) (stop func() bool) {
	return context.AfterFunc(ctx, func() { conn.Abort(0, "time is up") })
}

// within ends a context after a time, unless that is 0.
func within(ctx context.Context, d time.Duration) (context.Context, context.CancelFunc) {
	if d == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, d)
}

// sleep reports whether the context outlasted the time. One that ends at the same instant did not.
func sleep(ctx context.Context, d time.Duration) bool {
	if deadline, ok := ctx.Deadline(); ok && time.Until(deadline) <= d {
		<-ctx.Done()
	}
	if d > 0 {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}
