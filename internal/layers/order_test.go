package layers

import "slices"

// A layer's packages may import those of the layers below, and not each other.
type layer struct {
	packages []string
	pure     bool // it reads no clock and does no I/O
}

// layers holds every package, from the top down. Tests may import anything.
var layers = slices.Concat(
	under("examples/",
		[]string{"algorithm", "echo", "grpc", "http", "http2", "mtls", "rpc", "simulated", "streams", "vnet"},
		[]string{"internal/certs"},
	),
	under("cmd/", []string{"rudpcat"}),
	under("cmd/rudpcat/internal/",
		[]string{"apptest", "cp", "demo", "perf", "pipe", "shell"},
		[]string{"job", "tunnel"},
		[]string{"login"},
		[]string{"remote"},
		[]string{"report"},
		[]string{"peer"},
		[]string{"transfer/send", "transfer/receive"},
		[]string{"transfer/walk"},
		[]string{"transfer/partial"},
		[]string{"transfer/accounts"},
		[]string{"transfer/protocol"},
		[]string{"transfer"},
		[]string{"transfer/disk", "transfer/delta", "transfer/filter"},
		[]string{"transfer/acl", "transfer/await"},
		[]string{"local", "text", "throttle", "usage"},
	),
	under("",
		[]string{"bench", "bench/peers", "bench/peers/node", "bench/soak", "bench/sweep"},
		[]string{"bench/command", "bench/peers/internal/netpath", "bench/peers/internal/probe"},
	),
	under("bench/",
		[]string{"internal/papers", "internal/plot", "internal/scorecard", "internal/scripts", "internal/soak", "internal/sockets", "internal/sweep", "internal/vary"},
		[]string{"internal/replay", "internal/run"},
		[]string{"internal/pathspec", "internal/pcap", "internal/report"},
		[]string{"lab", "lab/script"},
		[]string{"internal/cli", "internal/timeline"},
		[]string{"internal/chart"},
		[]string{"internal/safe", "internal/stats"},
	),
	under("",
		[]string{"netsim", "relay"},
		[]string{"transport"},
		[]string{"internal/aqm", "internal/linktrace", "internal/memlimit", "internal/udp", "internal/virtual"},
		[]string{"internal/lookup"},
	),
	pure(under("internal/proto/",
		[]string{"conn"},
		[]string{"handshake", "sequence", "stream"},
		[]string{"path", "secure"},
		[]string{"packet"},
		[]string{"erasure"},
	)),
	pure(under("",
		[]string{"recovery"},
		[]string{"congestion"},
	)),
	under("",
		[]string{"trace"},
		[]string{"internal/gosource", "internal/sshrig", "internal/textfile"},
	),
	pure(under("",
		[]string{"internal/pages", "internal/rangeset", "internal/retry", "internal/spec"},
		[]string{"catalog", "internal/ring", "wire"},
		[]string{"units"},
	)),
)

// under returns a layer for each row of names, with prefix before each name.
func under(prefix string, rows ...[]string) []layer {
	result := make([]layer, len(rows))
	for i, row := range rows {
		for _, name := range row {
			result[i].packages = append(result[i].packages, prefix+name)
		}
	}
	return result
}

func pure(rows []layer) []layer {
	for i := range rows {
		rows[i].pure = true
	}
	return rows
}

// depth returns the index of a package's layer, or -1.
func depth(dir string) int {
	return slices.IndexFunc(layers, func(l layer) bool { return slices.Contains(l.packages, dir) })
}
