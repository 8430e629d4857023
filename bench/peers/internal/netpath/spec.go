package netpath

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"strings"
	"time"
)

// A Spec describes a path. Probabilities are in percent.
type Spec struct {
	Mbps, AckMbps      float64 // counted in IP bytes
	RTT                time.Duration
	Buffer             float64 // the drop-tail queue, in bandwidth-delay products
	Loss, AckLoss      float64
	Burst              float64 // the mean length of a run of losses
	Reorder, Duplicate float64
	Hold, Jitter       time.Duration
	AckBatch           time.Duration
	OutageAt, Outage   time.Duration // from the first packet, both ways
	MTU                int
}

// ParseSpec reads a path written as flags, such as "-mbps 100 -rtt 40ms -loss 1".
func ParseSpec(text string) (Spec, error) {
	var s Spec
	flags := flag.NewFlagSet("path", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.Float64Var(&s.Mbps, "mbps", 100, "")
	flags.Float64Var(&s.AckMbps, "ack-mbps", 0, "")
	flags.DurationVar(&s.RTT, "rtt", 40*time.Millisecond, "")
	flags.Float64Var(&s.Buffer, "buffer", 1, "")
	flags.Float64Var(&s.Loss, "loss", 0, "")
	flags.Float64Var(&s.AckLoss, "ack-loss", 0, "")
	flags.Float64Var(&s.Burst, "burst", 1, "")
	flags.Float64Var(&s.Reorder, "reorder", 0, "")
	flags.Float64Var(&s.Duplicate, "duplicate", 0, "")
	flags.DurationVar(&s.Hold, "hold", 10*time.Millisecond, "")
	flags.DurationVar(&s.Jitter, "jitter", 0, "")
	flags.DurationVar(&s.AckBatch, "ack-batch", 0, "")
	flags.DurationVar(&s.OutageAt, "outage-at", 0, "")
	flags.DurationVar(&s.Outage, "outage", 0, "")
	flags.IntVar(&s.MTU, "mtu", 1500, "")
	if err := flags.Parse(strings.Fields(text)); err != nil {
		return s, err
	}
	if s.AckMbps == 0 {
		s.AckMbps = s.Mbps
	}
	switch {
	case flags.NArg() > 0:
		return s, fmt.Errorf("unexpected %q", flags.Arg(0))
	case !(s.Mbps > 0 && s.AckMbps > 0 && s.Buffer >= 0) || s.RTT < 0:
		return s, errors.New("rates must be positive, and -rtt and -buffer not negative")
	case !(s.Loss >= 0 && s.Loss < 100 && s.AckLoss >= 0 && s.AckLoss < 100):
		return s, errors.New("loss must be from 0 to under 100 percent")
	}
	return s, nil
}

// payloadShare is the part of a 1500-byte packet that an ideal encrypted transport fills with data.
const payloadShare = 1432.0 / 1500

// IdealBytes returns the IP bytes that an ideal transport sends to deliver size bytes.
func (s Spec) IdealBytes(size int64) float64 {
	return float64(size) / (1 - s.Loss/100) / payloadShare
}

// LimitTime returns how long an ideal transport takes to connect and deliver size bytes.
func (s Spec) LimitTime(size int64) time.Duration {
	return time.Duration(s.IdealBytes(size)*8e3/s.Mbps) + 2*s.RTT + s.Outage
}

// reversed returns the Spec whose forward direction is the return direction of s.
func (s Spec) reversed() Spec {
	s.Mbps, s.Loss, s.Reorder = s.AckMbps, s.AckLoss, 0
	return s
}
