package main

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/rudp/internal/virtual"
	"example.com/rudp/netsim"
	"example.com/rudp/transport"
	"example.com/rudp/units"
)

// payloadShare is the part of a 1500-byte packet that the limit counts as data.
const payloadShare = 1432.0 / 1500

// A flow is one sender.
type flow struct {
	config   transport.Config
	extraRTT time.Duration
	start    time.Duration
	size     units.Bytes // 0 to send until the scenario ends
}

// A scenario is flows that share a bottleneck.
type scenario struct {
	network netsim.Config
	flows   []flow
	length  time.Duration // at most
	// script, if set, runs beside the flows. It may change the network, and read
	// how much has been delivered.
	script func(network *netsim.Network, delivered func(flow int) units.Bytes)
}

// An outcome is what a scenario measured.
type outcome struct {
	link      netsim.Stats // forward
	delivered []units.Bytes
	took      []time.Duration // from Dial to the end of Close; 0 if it did not finish
}

// zeros is a source without end.
type zeros struct{}

func (zeros) Read(p []byte) (int, error) { return len(p), nil }

// run plays the scenario in virtual time.
func (s scenario) run() (o outcome, err error) {
	err = virtual.Run(func() error {
		network, err := netsim.New(s.network)
		if err != nil {
			return err
		}
		defer network.Close()
		ctx, cancel := context.WithTimeout(context.Background(), s.length)
		defer cancel()

		conns := make([]atomic.Pointer[transport.Conn], len(s.flows))
		delivered := func(i int) units.Bytes {
			if c := conns[i].Load(); c != nil {
				return c.Stats().BytesReceived
			}
			return 0
		}
		o.took = make([]time.Duration, len(s.flows))
		errs := make([]error, len(s.flows))
		var senders sync.WaitGroup
		for i, f := range s.flows {
			dialer, listener, closeBoth, err := f.attach(network)
			if err != nil {
				return err
			}
			defer closeBoth()
			go drain(ctx, listener, &conns[i])
			senders.Go(func() { o.took[i], errs[i] = f.send(ctx, dialer, listener) })
		}
		if s.script != nil {
			s.script(network, delivered)
		}
		senders.Wait()
		o.link, _ = network.Stats()
		for i := range s.flows {
			o.delivered = append(o.delivered, delivered(i))
		}
		return errors.Join(errs...)
	})
	return o, err
}

func (f flow) attach(network *netsim.Network) (dialer *transport.Endpoint, listener *transport.Listener, closeBoth func(), err error) {
	var endpoints [2]*transport.Endpoint
	for i, add := range []func() (*netsim.Socket, error){
		func() (*netsim.Socket, error) { return network.AddClient(netsim.Host{ExtraRTT: f.extraRTT}) },
		func() (*netsim.Socket, error) { return network.AddServer(netsim.Host{}) },
	} {
		socket, err := add()
		if err != nil {
			return nil, nil, nil, err
		}
		if endpoints[i], err = transport.NewEndpoint(socket, &f.config); err != nil {
			return nil, nil, nil, err
		}
	}
	listener, err = endpoints[1].Listen()
	return endpoints[0], listener, func() { endpoints[0].Close(); endpoints[1].Close() }, err
}

func drain(ctx context.Context, listener *transport.Listener, accepted *atomic.Pointer[transport.Conn]) {
	c, err := listener.AcceptConn(ctx)
	if err != nil {
		return // the sender reports why
	}
	accepted.Store(c)
	_, _ = io.Copy(io.Discard, c)
	c.Close()
}

func (f flow) send(ctx context.Context, dialer *transport.Endpoint, to *transport.Listener) (time.Duration, error) {
	time.Sleep(f.start)
	began := time.Now()
	c, err := dialer.Dial(ctx, to.Addr())
	if err != nil {
		return 0, err
	}
	defer context.AfterFunc(ctx, func() { c.Abort(0, "time is up") })()
	var source io.Reader = zeros{}
	if f.size > 0 {
		source = io.LimitReader(source, int64(f.size))
	}
	_, err = io.Copy(c, source)
	if err = errors.Join(err, c.Close()); ctx.Err() != nil {
		return 0, nil
	}
	return time.Since(began), err
}

// dropRate is the part of the packets that the queue or a policer dropped.
func (o outcome) dropRate() float64 {
	return float64(o.link.QueueDrops+o.link.Policed) / float64(o.link.Packets)
}

// jain is Jain's index of fairness: 1 if all flows got the same, 1/n if one got it all.
func (o outcome) jain() float64 {
	var sum, squares float64
	for _, d := range o.delivered {
		sum, squares = sum+float64(d), squares+float64(d)*float64(d)
	}
	return sum * sum / (float64(len(o.delivered)) * squares)
}

// least is what the slowest flow got, as a part of an equal share.
func (o outcome) least() float64 {
	return float64(slices.Min(o.delivered)) * float64(len(o.delivered)) / float64(o.total())
}

func (o outcome) total() (sum units.Bytes) {
	for _, d := range o.delivered {
		sum += d
	}
	return sum
}
