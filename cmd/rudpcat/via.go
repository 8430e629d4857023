package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/usage"
	"example.com/rudp/relay"
	"example.com/rudp/transport"
)

const tokenVariable = "RUDPCAT_RELAY_TOKEN"

// viaFlags say how to meet the peer at a relay.
type viaFlags struct {
	via       viaFlag
	noDirect  bool
	tokenFile string

	relayed *relay.Client // once there is one
}

// A viaFlag is a relay's HOST:PORT.
type viaFlag string

func (v viaFlag) Type() string   { return "HOST:PORT" }
func (v viaFlag) String() string { return string(v) }

func (v *viaFlag) Set(s string) error {
	address, err := peer.DialAddress([]string{s})
	if err != nil {
		return errors.New("give the relay's HOST:PORT, such as hub:7000 or [::1]:7000")
	}
	*v = viaFlag(address)
	return nil
}

func (v *viaFlags) addViaFlags(cmd *cobra.Command) {
	cmd.Flags().Var(&v.via, "via", "meet the peer at the relay on this address; neither end needs an open port")
	cmd.Flags().BoolVar(&v.noDirect, "no-direct", false, "with --via, stay on the relay, and keep this machine's addresses from the peer")
	v.addTokenFlag(cmd)
}

func (v *viaFlags) addTokenFlag(cmd *cobra.Command) {
	cmd.Flags().StringVar(&v.tokenFile, "token-file", "", "read the relay's token from `FILE`, not from $"+tokenVariable)
}

// cutAddress parts the peer's address, the first argument, from the rest. With
// --via there is none.
func (v *viaFlags) cutAddress(args []string) (address, rest []string) {
	if v.via != "" || len(args) == 0 {
		return nil, args
	}
	return args[:1], args[1:]
}

// peerAddress reads the arguments that give the peer's address, of which --via allows none.
func (v *viaFlags) peerAddress(args []string, read func([]string) (string, error)) (string, error) {
	switch {
	case v.via == "" && (v.noDirect || v.tokenFile != ""):
		return "", usage.Errorf("--no-direct and --token-file need --via")
	case v.via == "":
		return read(args)
	case len(args) > 0:
		return "", usage.Errorf("--via takes the place of the address: leave out %q", strings.Join(args, " "))
	}
	return "", nil
}

// needAddressAnd is needArgs for the arguments after an address, which --via leaves out.
func (v *viaFlags) needAddressAnd(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		address, rest := v.cutAddress(args)
		if v.via == "" && address == nil {
			return needArgs(1, 1)(cmd, nil)
		}
		return needArgs(least, most)(cmd, rest)
	}
}

// token returns the relay's token, or "" if the user gave none.
func (v *viaFlags) token() (string, error) {
	if v.tokenFile == "" {
		return os.Getenv(tokenVariable), nil
	}
	token, err := peer.ReadCodeFile(v.tokenFile)
	if err != nil {
		return "", usage.Errorf("--token-file: %w", err)
	}
	return token, nil
}

// relayClient returns the way to the relay for the user's code. If there is
// none it makes one, and announce prints the other machine's command.
func (a *app) relayClient(peerCommand string) (client *relay.Client, announce func(), err error) {
	code, made, err := a.givenOrNewCode()
	if err != nil {
		return nil, nil, err
	}
	settings := relay.Settings{
		Address: string(a.via), Code: code, Network: a.family().Network(), RelayOnly: a.noDirect,
		Notify: func(line string) { a.console.Info("%s", line) },
	}
	host, _, _ := net.SplitHostPort(settings.Address)
	settings.Links = a.links.Towards(context.Background(), a.family(), host)
	settings.Token, err = a.token()
	if err != nil {
		return nil, nil, err
	}
	a.relayed, err = relay.NewClient(settings)
	if err != nil {
		return nil, nil, usage.Errorf("%w; `rudpcat keygen` makes a good one", err)
	}
	if made {
		announce = func() {
			a.announce(code, fmt.Sprintf(peerCommand, "--via %s"), string(a.via))
			if settings.Token != "" {
				a.console.print("It needs the relay's token too, in $" + tokenVariable + " or --token-file.")
			}
		}
	}
	return a.relayed, announce, nil
}

// leaveRelay must come before the program's exit.
func (v *viaFlags) leaveRelay() {
	if v.relayed != nil {
		v.relayed.Close()
	}
}

func (a *app) dialVia(peerCommand string) (peer.Dialer, error) {
	client, announce, err := a.relayClient(peerCommand)
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context, cfg *transport.Config) (*transport.Conn, error) {
		wait := time.Duration(a.timeout)
		if announce != nil { // somebody has yet to carry the code over
			announce()
			announce, wait = nil, 0
		}
		conn, err := client.Dial(ctx, cfg, wait)
		return conn, a.viaError(ctx, err)
	}, nil
}

func (a *app) listenVia(ctx context.Context, cfg *transport.Config, peerCommand string) (peer.Listener, error) {
	client, announce, err := a.relayClient(peerCommand)
	if err != nil {
		return nil, err
	}
	ln, err := client.Listen(ctx, cfg)
	if err != nil {
		return nil, a.viaError(ctx, err)
	}
	a.console.Info("listening at the relay %s", a.via)
	if announce != nil {
		announce()
	}
	return ln, nil
}

// viaError words a failure to meet. --retry tries again after a DialError.
func (a *app) viaError(ctx context.Context, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, relay.ErrToken):
		return fmt.Errorf("cannot connect to %s: %w: set $%s or --token-file", a.via, err, tokenVariable)
	case errors.Is(err, relay.ErrNoPeer):
		err = fmt.Errorf("%w (one end needs `recv` or -l, and --timeout waits longer)", err)
	case errors.Is(err, transport.ErrHandshakeTimeout):
		err = errors.New("the other end is at the relay, but its packets do not get through")
	}
	return peer.FirstCause(ctx, &peer.DialError{Address: string(a.via), Err: err})
}
