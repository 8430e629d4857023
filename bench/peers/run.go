package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"syscall"
	"time"

	"example.com/rudp/bench/peers/internal/netpath"
	"example.com/rudp/internal/sshrig"
)

const sshPort = 22

// A run is one contender's turn at one case. The wrappers of this file give it its hosts.
type run struct {
	*rig
	who  string
	seed uint64

	route route         // of its first flow
	path  *netpath.Path // nil on loopback
	spec  netpath.Spec  // of the path's first link

	// withSSH sets these.
	sshd      *process
	sshConfig string // knows the server as "far"
	home      string // the server's, which is empty but for ssh's files
}

type runFunc func(context.Context, run) (figures, error)

// onPath measures between two new hosts, with these links between them.
func onPath(measure runFunc, links ...netpath.Spec) runFunc {
	return func(ctx context.Context, r run) (_ figures, err error) {
		r.path, err = netpath.New(r.seed, links...)
		if err != nil {
			return nil, err
		}
		defer r.path.Close()
		r.spec = links[0]
		r.route = route{r.path.Client, r.path.Server, netpath.ServerIP, firstPort}
		return measure(ctx, r)
	}
}

// onLoopback measures on one new host.
func onLoopback(measure runFunc, mtu int) runFunc {
	return func(ctx context.Context, r run) (figures, error) {
		host, err := netpath.NewHost(mtu)
		if err != nil {
			return nil, err
		}
		defer host.Close()
		r.route = route{host, host, "127.0.0.1", firstPort}
		return measure(ctx, r)
	}
}

// withSSH gives the server an sshd, which finds rudpcat. On a path, TCP runs on BBR.
func withSSH(measure runFunc) runFunc {
	return func(ctx context.Context, r run) (_ figures, err error) {
		if r.path != nil {
			if err := errors.Join(r.path.Client.SetTCPCongestion(bbr), r.path.Server.SetTCPCongestion(bbr)); err != nil {
				return nil, err
			}
		}
		// It stays until the rig closes: ext4 is slow to make files just after many are removed.
		r.home, err = os.MkdirTemp(r.dir, "home")
		if err != nil {
			return nil, err
		}
		rt := r.route
		rt.port = sshPort
		ssh, err := sshrig.New(r.home, netip.MustParseAddrPort(rt.addr()))
		if err := errors.Join(err, os.MkdirAll(sshrig.PrivilegeDir, 0o755)); err != nil {
			return nil, err
		}
		env := fmt.Sprintf("SetEnv=PATH=%s:%s HOME=%s TMPDIR=%[3]s", r.dir, os.Getenv("PATH"), r.home)
		f, err := r.listen(ctx, rt, withItsChildren(ssh.Server("-D", "-e", "-o", "ListenAddress="+rt.addr(), "-o", env)), nil)
		if err != nil {
			return nil, err
		}
		defer f.stop()
		r.sshd, r.sshConfig = f.server, ssh.Config()
		return measure(ctx, r)
	}
}

// withItsChildren gives cmd a PID namespace, so that no ssh outlives its path.
func withItsChildren(cmd *exec.Cmd) *exec.Cmd {
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWPID}
	return cmd
}

// finish runs a command on the client, to its end.
func (r run) finish(ctx context.Context, cmd *exec.Cmd) (*process, error) {
	p, err := r.start(r.route.client, withItsChildren(cmd))
	if err != nil {
		return nil, err
	}
	defer p.stop()
	if !p.awaitExit(ctx, copyLimit) {
		return nil, errors.Join(errors.New("it did not end"), ctx.Err())
	}
	return p, p.failure()
}

// clientFigures plays two roles of the contender's node, and returns what the client has measured.
func (r run) clientFigures(ctx context.Context, server, client string, numbers ...int64) (figures, error) {
	f, err := r.listen(ctx, r.route, r.node(r.who, server, r.route, numbers...), r.node(r.who, client, r.route, numbers...))
	if err != nil {
		return nil, err
	}
	if err := f.finish(ctx, loopbackLimit); err != nil {
		return nil, err
	}
	return f.client.figures()
}

// serverFigures runs two nodes until the server has measured. The client must outlast that.
func (r run) serverFigures(ctx context.Context, server, client *exec.Cmd, limit time.Duration) (figures, error) {
	f, err := r.listen(ctx, r.route, server, client)
	if err != nil {
		return nil, err
	}
	defer f.stop()
	if err := f.start(); err != nil {
		return nil, err
	}
	if !f.server.awaitExit(ctx, limit) {
		return nil, cmp.Or(f.stillRunning(), ctx.Err(), errors.New("the server did not end"))
	}
	return f.server.figures()
}
