package main

import (
	"context"
	"net"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/usage"
	"example.com/rudp/transport"
	"example.com/rudp/units"
)

// This file is where the commands that use a code get their connections.

func (a *app) settings() peer.Settings {
	return peer.Settings{
		Recovery: a.recovery, Congestion: a.congestion, Limit: units.Rate(a.limit), Timeout: time.Duration(a.timeout), Outage: a.outage,
	}
}

// config returns the transport's settings from the flags, all but the key. It
// opens the files of --stats and --trace.
func (a *app) config() (*transport.Config, error) {
	cfg, err := a.settings().Config()
	if err != nil {
		return nil, err
	}
	a.IdleTimeout = cfg.IdleTimeout
	return cfg, a.Records.Open(a.statsPath, a.tracePath, cfg)
}

// dialer returns the way to the peer that address names, as HOST:PORT or as HOST
// and PORT, and the settings for dialling it with the user's code. With --via there
// is no address, and peerCommand is used as by listener.
func (a *app) dialer(address []string, peerCommand string) (peer.Dialer, *transport.Config, error) {
	hostPort, err := a.peerAddress(address, peer.DialAddress)
	if err != nil {
		return nil, nil, err
	}
	cfg, err := a.config()
	if err != nil {
		return nil, nil, err
	}
	if a.via != "" {
		connect, err := a.dialVia(peerCommand)
		return connect, cfg, err
	}
	code, err := a.givenCode()
	if err != nil {
		return nil, nil, err
	}
	if code == "" {
		return nil, nil, usage.Errorf("no code: set %s to the one that the listener printed, or use --code or --code-file", codeVariable)
	}
	cfg.TLS, err = peer.DialingKey(code)
	return a.links.At(hostPort, a.family()), cfg, err
}

// listener listens on address, which is [HOST:]PORT or HOST and PORT, or at the relay
// of --via. If the user gave no code it makes one, and prints the other machine's
// command, in which %s stands for the address or for --via. tune may be nil.
func (a *app) listener(ctx context.Context, address []string, peerCommand string, tune func(*transport.Config)) (peer.Listener, error) {
	hostPort, err := a.peerAddress(address, peer.ListenAddress)
	if err != nil {
		return nil, err
	}
	cfg, err := a.config()
	if err != nil {
		return nil, err
	}
	if tune != nil {
		tune(cfg)
	}
	if a.via != "" {
		return a.listenVia(ctx, cfg, peerCommand)
	}
	code, made, err := a.givenOrNewCode()
	if err != nil {
		return nil, err
	}
	ln, err := a.family().Listen(hostPort, cfg, peer.Stretch(code))
	if err != nil {
		return nil, err
	}
	a.console.Info("listening on %s", ln.Addr())
	if made {
		a.announce(code, peerCommand, peer.PublicAddress(ln.Addr().(*net.UDPAddr)))
	}
	return ln, nil
}
