package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/spf13/cobra"

	"example.com/rudp/internal/remote"
	"example.com/rudp/internal/transfer"
	"example.com/rudp/transport"
)

const (
	// maxServerWait bounds the far side's wait for its peer, should ssh hang.
	maxServerWait = time.Minute
	// orphanSilence replaces the idle timeout once ssh has ended. The peer has
	// most likely been killed, and its rerun may need this port.
	orphanSilence = 5 * transfer.Heartbeat
)

var errOrphaned = &transfer.StreamError{Err: errors.New("ssh has ended, and UDP has gone silent")}

func (a *app) cpServerCommand() *cobra.Command {
	return &cobra.Command{
		Use:    remote.ServerCommand,
		Short:  "The far end of `rudpcat cp`, which starts it through ssh",
		Hidden: true,
		Args:   needArgs(0, 0),
		RunE:   a.action(a.serveCopy),
	}
}

func (a *app) serveCopy(ctx context.Context, _ []string) error {
	// Whatever there is to say, the other end says it.
	a.console.quiet, a.console.mute = true, true
	server := remote.NewServer(os.Stdin, os.Stdout)
	req, err := server.Request()
	var j *job
	var cfg *transport.Config
	if err == nil {
		j, cfg, err = a.jobFor(req)
	}
	if err != nil {
		server.Reply(remote.Reply{Error: describe(err)})
		return err
	}

	reply := remote.Reply{Address: sshServerAddress()}
	// The key is stretched while the reply travels.
	ln, err := listenInRange(remote.Ports{First: req.FirstPort, Last: req.LastPort}, cfg, stretch(req.Secret))
	if err != nil {
		reply.UDPError = err.Error()
	} else {
		reply.Port = uint16(ln.Addr().(*net.UDPAddr).Port)
	}
	if err := server.Reply(reply); err != nil {
		return err
	}

	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	links, sshEnded := make(chan link, 2), make(chan struct{})
	go func() {
		if ln == nil {
			return
		}
		if conn, err := ln.AcceptConn(ctx); err == nil {
			ln.Close()
			links <- newUDPLink(conn, cfg.IdleTimeout, nil)
			<-sshEnded
			awaitSilence(conn, orphanSilence)
			cancel(errOrphaned)
		}
	}()
	go func() {
		tunnel, err := server.AwaitTunnel()
		if err == nil {
			links <- newTunnelLink(tunnel, cfg.IdleTimeout, newThrottle(req.Limit))
			return
		}
		close(sshEnded)
		if err == remote.ErrQuit {
			cancel(err)
		}
	}()

	select {
	case l := <-links:
		return j.attempt(ctx, l)
	case <-sshEnded:
		return errors.New("ssh ended before the transfer began")
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(maxServerWait):
		return errors.New("the peer did not connect")
	}
}

// awaitSilence returns once no packet has come for d.
func awaitSilence(conn *transport.Conn, d time.Duration) {
	for heard, heardAt := int64(0), time.Now(); time.Since(heardAt) < d; time.Sleep(d / 20) {
		if n := conn.Stats().PacketsReceived; n != heard {
			heard, heardAt = n, time.Now()
		}
	}
}

// jobFor takes a request in place of flags.
func (a *app) jobFor(req remote.Request) (j *job, cfg *transport.Config, err error) {
	a.recovery, a.congestion = req.Recovery, req.Congestion
	a.limit, a.timeout = rateFlag(req.Limit), durationFlag(cmp.Or(req.Timeout, defaultTimeout))
	a.compress, a.checksum = req.Compress, req.Checksum
	for _, pattern := range req.Exclude {
		a.exclude = append(a.exclude, string(pattern))
	}
	if cfg, err = a.config(); err != nil {
		return nil, nil, err
	}

	j = a.newJob()
	j.dest, j.receive = expandHome(string(req.Dest)), transfer.ReceiveOptions{Overwrite: true, AsTarget: true}
	for _, path := range req.Sources {
		j.sources = append(j.sources, remoteSource(string(path)))
	}
	if j.send, err = a.sendOptions(); err != nil {
		return nil, nil, err
	}
	j.send.DryRun = req.DryRun // not a.dryRun: the list must stay off standard output
	return j, cfg, transfer.CheckSources(j.sources)
}

func listenInRange(ports remote.Ports, cfg *transport.Config, key pendingKey) (ln *transport.Listener, err error) {
	for port := int(ports.First); port <= int(max(ports.First, ports.Last)); port++ {
		if ln, err = listen(joinAddress("", uint16(port)), cfg, key); err == nil {
			return ln, nil
		}
	}
	return nil, fmt.Errorf("the other machine cannot listen on UDP port %s: %s", ports, describe(err))
}
