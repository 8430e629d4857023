package recovery_test

import (
	"bytes"
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"hash/fnv"
	"io"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/catalog"
	"example.com/rudp/congestion"
	"example.com/rudp/netsim"
	"example.com/rudp/recovery"
	"example.com/rudp/transport"
	"example.com/rudp/units"
)

var seeds = flag.Uint64("seeds", 2, "runs of each pair in TestEveryPairDelivers")

// Every pair delivers the exact bytes and ends, under loss, reordering and
// duplication in both directions. Seed 0 takes the default options, and the
// others random ones.
func TestEveryPairDelivers(t *testing.T) {
	key := must(transport.SharedKey("7kq2-m9xw-4hdt-c3vb"))
	for _, algorithm := range recovery.Catalog() {
		for _, controller := range congestion.Catalog() {
			for seed := range *seeds {
				t.Run(fmt.Sprintf("%s/%s/%d", algorithm.Name, controller.Name, seed), func(t *testing.T) {
					name := fnv.New64()
					io.WriteString(name, t.Name())
					rng := rand.New(rand.NewPCG(name.Sum64(), 0))
					config := patient(key)
					config.Recovery = must(recovery.Parse(choose(algorithm, rng, seed > 0)))
					config.Congestion = must(congestion.Parse(choose(controller, rng, seed > 0)))
					if seed > 0 {
						config.Lab = randomLab(rng, config.Recovery)
					}
					t.Logf("%s with %s, %+v", config.Recovery.Name, config.Congestion.Name, config.Lab)
					receiver := patient(key)
					receiver.ConfirmEOF = seed%2 == 1
					synctest.Test(t, func(t *testing.T) { deliver(t, rng, config, receiver) })
				})
			}
		}
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// patient outlasts the longest back-off of a classic timer.
func patient(key *tls.Config) *transport.Config {
	return &transport.Config{TLS: key, HandshakeTimeout: time.Hour, IdleTimeout: time.Hour, Linger: time.Hour}
}

func choose(entry catalog.Entry, rng *rand.Rand, random bool) string {
	var options []string
	for _, o := range entry.Options {
		switch {
		case !random:
		case len(o.Choices) > 0:
			options = append(options, o.Name+"="+o.Choices[rng.IntN(len(o.Choices))])
		default:
			options = append(options, o.Name+"="+strconv.Itoa(o.Min+rng.IntN(min(o.Max-o.Min+1, 1<<rng.IntN(7)))))
		}
	}
	return entry.Name + ":" + strings.Join(options, ",")
}

func randomLab(rng *rand.Rand, algorithm recovery.Factory) transport.Lab {
	oneOf := func(values ...int) int { return values[rng.IntN(len(values))] }
	lab := transport.Lab{
		SegmentSize: units.Bytes(oneOf(0, 536, 1000)), FlightLimit: units.Bytes(oneOf(0, 0, 3000, 20000)),
		DelayedAck: time.Duration(oneOf(0, 200)) * time.Millisecond, SACKBlocks: oneOf(-1, 0, 1),
	}
	if algorithm.NeedsSACK {
		lab.SACKBlocks = max(lab.SACKBlocks, 0)
	}
	return lab
}

func deliver(t *testing.T, rng *rand.Rand, sender, receiver *transport.Config) {
	network := netsim.Symmetric(netsim.Link{
		Rate: 10 * units.Mbps, Delay: time.Duration(1+rng.IntN(60)) * time.Millisecond,
		Loss: 0.02 + 0.13*rng.Float64(), Reorder: 0.01 + 0.1*rng.Float64(), Duplicate: 0.01 + 0.05*rng.Float64(),
	})
	network.Seed = rng.Uint64()
	network.Forward.Spikes = []netsim.Period{{Start: time.Duration(rng.IntN(2000)) * time.Millisecond, Length: 1500 * time.Millisecond}}
	pair := must(netsim.NewPair(network))
	defer pair.Close()
	client, server := must(transport.NewEndpoint(pair.Client, sender)), must(transport.NewEndpoint(pair.Server, receiver))
	defer client.Close()
	defer server.Close()
	listener := must(server.Listen())
	from := must(client.Dial(t.Context(), listener.Addr()))
	to := must(listener.AcceptConn(t.Context()))

	data := make([]byte, 100_000+rng.IntN(200_000))
	rand.NewChaCha8([32]byte{byte(len(data))}).Read(data)
	received := make(chan error)
	go func() {
		got, err := io.ReadAll(to)
		if err == nil && !bytes.Equal(got, data) {
			err = errors.New("the bytes differ")
		}
		received <- errors.Join(err, to.Close())
	}()
	var err error
	for rest := data; len(rest) > 0 && err == nil; time.Sleep(time.Duration(rng.IntN(20)) * time.Millisecond) {
		n := min(1+rng.IntN(1<<(6+rng.IntN(12))), len(rest)) // short segments and pauses too
		_, err = from.Write(rest[:n])
		rest = rest[n:]
	}
	if err := errors.Join(err, from.Close(), <-received); err != nil {
		t.Errorf("%v\n%+v", err, from.Stats())
	}
}

func TestAlgorithmsThatNeedSACKAreRefusedWithoutIt(t *testing.T) {
	needs := map[string]bool{"le": true, "sack": true, "fack": true, "sack-lrd": true, "fast-timeout-sack": true, "rack": true}
	for _, entry := range recovery.Catalog() {
		config := &transport.Config{TLS: &tls.Config{}, Recovery: must(recovery.Parse(entry.Name)), Lab: transport.Lab{SACKBlocks: -1}}
		err := config.Validate()
		if needs[entry.Name] != (err != nil) || err != nil && !strings.Contains(err.Error(), "choose from le-rack, tahoe, reno") {
			t.Errorf("%s: %v", entry.Name, err)
		}
	}
}
