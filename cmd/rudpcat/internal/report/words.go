package report

import (
	"fmt"
	"time"

	"github.com/dustin/go-humanize"

	"example.com/rudp/transport"
	"example.com/rudp/units"
)

// Size gives a phrase such as "12.5 MB".
func Size(n units.Bytes) string {
	if n < 1000 {
		return fmt.Sprintf("%d B", max(n, 0))
	}
	return humanize.BytesN(uint64(n), 3)
}

// Count gives a phrase such as "1,024 files".
func Count(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return humanize.Comma(n) + " " + noun
}

// Pace gives a phrase such as "in 4.2s (94.0 Mbit/s)". No bytes have no rate.
func Pace(n units.Bytes, took time.Duration) string {
	grain := 10 * time.Millisecond
	if took > time.Minute {
		grain = time.Second
	}
	phrase := fmt.Sprint("in ", max(took.Round(grain), grain))
	if n > 0 {
		phrase += fmt.Sprintf(" (%v)", n.Per(took))
	}
	return phrase
}

// LossRepaired gives a clause for a summary, about the busier direction.
func LossRepaired(s *transport.Stats) string {
	if s == nil {
		return ""
	}
	lost, of := s.PacketsLost, s.PacketsSent
	if s.BytesReceived > s.BytesSent {
		lost, of = s.PacketsMissed, s.PacketsMissed+s.PacketsReceived
	}
	if lost == 0 {
		return "; no loss"
	}
	return fmt.Sprintf("; repaired %.1f%% loss (%s)", Percent(lost, of), Count(lost, "packet"))
}

// Percent is 0 of nothing.
func Percent(part, whole int64) float64 { return 100 * float64(part) / float64(max(whole, 1)) }
