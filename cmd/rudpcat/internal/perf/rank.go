package perf

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/congestion"
	"example.com/rudp/recovery"
	"example.com/rudp/transport"
)

// DefaultContenders pairs the default recovery with every controller, and adds
// the best-known classics.
func DefaultContenders() (contenders []string) {
	for _, c := range congestion.Catalog() {
		contenders = append(contenders, recovery.Catalog()[0].Name+"/"+c.Name)
	}
	return append(contenders, "le", "sack", "newreno")
}

// Rank measures each contender, written RECOVERY[/CC], for the given time. It
// returns the results, fastest first.
func Rank(ctx context.Context, to *report.Reporter, connect peer.Dialer, base *transport.Config, each time.Duration, contenders []string) ([]Result, error) {
	configs := slices.Repeat([]transport.Config{*base}, len(contenders))
	for i, name := range contenders {
		recoveryName, congestionName, _ := strings.Cut(name, "/")
		if err := peer.ChooseAlgorithms(&configs[i], recoveryName, congestionName); err != nil {
			return nil, err
		}
	}
	var results []Result
	for i := range configs {
		result, err := Measure(ctx, to, connect, &configs[i], each, func(Span) {})
		if err != nil {
			return nil, err
		}
		to.Info("%d of %d: %s: %s", i+1, len(configs), contenders[i], result.Rate())
		results = append(results, result)
	}
	slices.SortStableFunc(results, func(a, b Result) int { return cmp.Compare(b.BitsPerSecond, a.BitsPerSecond) })
	return results, nil
}
