package main

import (
	"crypto/tls"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"example.com/rudp/transport"
)

const (
	requestSize = 100
	// settleTime lets a ticket arrive, and a connection's last packets be counted.
	settleTime = 500 * time.Millisecond
)

// newResumingStack returns a stack that keeps its tickets, and that may use early data.
// Both stacks have crypto/tls's default key shares.
func newResumingStack(name string, early bool) (stack, error) {
	tlsConfig, err := selfSigned()
	if err != nil {
		return nil, err
	}
	tlsConfig.SessionTicketsDisabled = false
	switch name {
	case "rudp":
		return rudpStack{config: &transport.Config{TLS: tlsConfig, EarlyData: early}}, nil
	case "quic":
		tlsConfig.ClientSessionCache = tls.NewLRUClientSessionCache(1)
		s := newQUIC(tlsConfig, nil)
		s.config.Allow0RTT = early
		return s, nil
	}
	return nil, fmt.Errorf("the stack %q resumes no sessions", name)
}

// runReturning plays either end of the trial in which a client comes back.
func runReturning(name, role, addr string, early bool) (figures, error) {
	s, err := newResumingStack(name, early)
	if err != nil {
		return nil, err
	}
	if role == "welcome" {
		return nil, serve(s, addr, func(c stream) {
			defer c.Close()
			if answer(c, make([]byte, requestSize)) == nil {
				_, _ = io.Copy(io.Discard, c) // until the client closes
			}
		})
	}
	result := figures{}
	for _, visit := range []string{"first", "second"} {
		took, bytes, err := request(s, addr)
		if err != nil {
			return nil, err
		}
		result[visit+"_ms"] = took.Seconds() * 1e3
		result[visit+"_kb"] = bytes / 1e3
	}
	return result, nil
}

// request returns the time from a dial to the answer, and the IP bytes of the whole connection.
func request(s stack, addr string) (took time.Duration, bytes float64, err error) {
	before, err := hostBytes()
	if err != nil {
		return 0, 0, err
	}
	began := time.Now()
	c, err := s.dial(addr)
	if err != nil {
		return 0, 0, err
	}
	err = ask(c, make([]byte, requestSize))
	took = time.Since(began)
	time.Sleep(settleTime)
	_ = c.Close() // the answer has come
	time.Sleep(settleTime)
	if err != nil {
		return 0, 0, err
	}
	after, err := hostBytes()
	return took, after - before, err
}

// hostBytes returns the IPv4 bytes that this network namespace has sent and received.
func hostBytes() (total float64, err error) {
	text, err := os.ReadFile("/proc/self/net/netstat")
	if err != nil {
		return 0, err
	}
	_, table, _ := strings.Cut(string(text), "IpExt:")
	header, row, _ := strings.Cut(table, "IpExt:")
	values := strings.Fields(row)
	for i, name := range strings.Fields(header) {
		if name == "InOctets" || name == "OutOctets" {
			n, err := strconv.ParseFloat(values[i], 64)
			if err != nil {
				return 0, err
			}
			total += n
		}
	}
	return total, nil
}
