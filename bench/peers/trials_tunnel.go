package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"time"

	"example.com/rudp/bench/internal/pathspec"
	"example.com/rudp/bench/peers/internal/netpath"
)

const (
	// forwardedPort is on both hosts' loopback: the forwarder's here, the probe's there.
	forwardedPort = 9000
	tunnelSeconds = 20
)

// A measurement is a role of node's probe, with its arguments.
type measurement struct {
	role           string
	seconds, conns int64
	after          time.Duration // from the start of the one before
}

func tunnelTrial() trial {
	var (
		lossy = pathspec.Must("-mbps 20 -rtt 100ms -loss 5 -ack-loss 5")
		thin  = pathspec.Must("-mbps 2 -rtt 60ms -queue 200")
		fast  = pathspec.Must("-mbps 200 -rtt 40ms")

		echo   = measurement{role: "echo", seconds: tunnelSeconds}
		upload = measurement{role: "upload", seconds: tunnelSeconds}

		p50  = view{"p50, ms", "p50_ms", largest, 0}
		p90  = view{"p90, ms", "p90_ms", largest, 0}
		p99  = view{"p99, ms", "p99_ms", largest, 0}
		mbps = view{"Mbit/s", "mbps", smallest, 2}
	)
	t := trial{
		name: "tunnel", title: "A forwarded port, the worst of the seeds", contenders: []string{rudp, sshForward, quic},
		caseViews: map[string][]view{
			"echo": {p50, p99}, "connect": {p50, p90}, "thin-upload": {p50, p99, mbps}, "lossy-upload": {p50, p99, mbps},
			"half-close": {{"whole of 500", "whole", smallest, 0}, {"seconds", "seconds", largest, 1}}, "stalled": {mbps},
		},
	}
	// The first two send so little that they load the machine no more than the thin path does.
	t.addTimed("echo", thin, throughTunnel(lossy, echo))
	t.addTimed("connect", thin, throughTunnel(lossy, measurement{role: "connect", conns: 50}))
	t.addTimed("thin-upload", thin, throughTunnel(thin, upload, echo))
	t.addTimed("lossy-upload", lossy, throughTunnel(lossy, upload, echo))
	t.addTimed("half-close", lossy, throughTunnel(lossy, measurement{role: "crowd", conns: 500}))
	t.addTimed("stalled", fast, throughTunnel(fast,
		measurement{role: "stall", seconds: 9, conns: 16},
		measurement{role: "download", seconds: 4, after: 5 * time.Second}))
	return t
}

// throughTunnel runs measurements together through one forwarded port, and joins their figures.
func throughTunnel(spec netpath.Spec, measurements ...measurement) runFunc {
	return onPath(withSSH(func(ctx context.Context, r run) (figures, error) {
		forwarded := route{r.route.client, r.route.server, "127.0.0.1", forwardedPort}
		target, err := r.listen(ctx, forwarded, r.node("probe", "serve", forwarded), nil)
		if err != nil {
			return nil, err
		}
		defer target.stop()
		far, near := r.forwarder(forwarded)
		if far != nil {
			f, err := r.listen(ctx, r.route, far, nil)
			if err != nil {
				return nil, err
			}
			defer f.stop()
		}
		// The near end is a server on the client's host.
		f, err := r.listen(ctx, route{server: forwarded.client, port: forwardedPort}, near, nil)
		if err != nil {
			return nil, err
		}
		defer f.stop()
		if _, err := r.probe(ctx, forwarded, measurement{role: "connect", conns: 1}); err != nil { // it may listen before it has connected
			return nil, err
		}
		return r.probe(ctx, forwarded, measurements...)
	}), spec)
}

// forwarder returns the contender's two ends. ssh has its far end in the sshd.
func (r run) forwarder(forwarded route) (far, near *exec.Cmd) {
	forward := fmt.Sprintf("%d:%s", forwarded.port, forwarded.addr())
	switch r.who {
	case quic:
		return r.node(quic, "far", r.route, forwardedPort), r.node(quic, "near", r.route, forwardedPort)
	case sshForward:
		return nil, exec.Command("ssh", "-F", r.sshConfig, "-N", "-L", forward, "far")
	}
	far = exec.Command(r.file("rudpcat"), "tunnel", "--quiet", "-l", r.route.addr(), "--allow", forwarded.addr())
	near = exec.Command(r.file("rudpcat"), "tunnel", "--quiet", r.route.addr(), "-L", forward)
	far.Env = append(os.Environ(), "RUDPCAT_CODE="+code)
	near.Env = far.Env
	return far, near
}

func (r run) probe(ctx context.Context, forwarded route, measurements ...measurement) (figures, error) {
	var running []*process
	for _, m := range measurements {
		time.Sleep(m.after)
		p, err := r.start(forwarded.client, r.node("probe", m.role, forwarded, m.seconds, m.conns))
		if err != nil {
			return nil, err
		}
		defer p.stop()
		running = append(running, p)
	}
	all := figures{}
	for _, p := range running {
		if !p.awaitExit(ctx, longestRun) {
			return nil, errors.Join(errors.New("the probe did not end"), ctx.Err())
		}
		got, err := p.figures()
		if err != nil {
			return nil, err
		}
		maps.Copy(all, got)
	}
	return all, nil
}
