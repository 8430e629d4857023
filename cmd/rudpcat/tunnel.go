package main

import (
	"context"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/rudp/cmd/rudpcat/internal/login"
	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/remote"
	"example.com/rudp/cmd/rudpcat/internal/tunnel"
	"example.com/rudp/cmd/rudpcat/internal/usage"
	"example.com/rudp/transport"
)

// tunnelFlags are the flags of `rudpcat tunnel`.
type tunnelFlags struct {
	forwards     []tunnel.Forward
	dial, listen tunnel.Rules
	login        *loginFlags
}

// A listFlag may be given many times.
type listFlag struct {
	form string
	add  func(string) error
}

func (f listFlag) Type() string       { return f.form }
func (f listFlag) String() string     { return "" }
func (f listFlag) Set(s string) error { return f.add(s) }

func (t *tunnelFlags) forwardFlag(kind tunnel.Kind, form string) listFlag {
	return listFlag{form, func(text string) error {
		f, err := tunnel.ParseForward(kind, text)
		t.forwards = append(t.forwards, f)
		return err
	}}
}

func allowFlag(rules *tunnel.Rules) listFlag {
	return listFlag{"[HOST:]PORT", func(text string) error {
		rule, err := tunnel.ParseRule(text)
		*rules = append(*rules, rule)
		return err
	}}
}

func (a *app) tunnelCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "tunnel {[user@]host | HOST:PORT | -l [HOST:]PORT | [-l] --via RELAY}",
		Short: "Forward ports, as ssh -L, -R and -D do, and stay prompt on a bad link",
		Long: `Forward TCP and UDP ports over one connection. With [user@]host your own ssh starts
the other end; with HOST:PORT it is a service that "rudpcat tunnel -l" runs.

Open connections outlive a new address, an outage or a sleep of up to an hour
(--timeout), and the tunnel comes back by itself when the other end restarts.
Forwards listen on loopback unless BIND says otherwise. A path in the place of
[BIND:]PORT or HOST:PORT is a Unix socket. Add /udp for a UDP port: only answers
from the target's own port pass, so TFTP, which answers from another, does not.`,
		Example: `  rudpcat tunnel me@far -L 8000:127.0.0.1:80 -R 9000:127.0.0.1:3000 -D 1080
  rudpcat tunnel me@far -L 5353:127.0.0.53:53/udp
  ssh -o ProxyCommand='rudpcat tunnel -W 127.0.0.1:22 %r@%n' far
  rudpcat tunnel -l 7000 --allow 127.0.0.1:9000                  a service...
  rudpcat tunnel far:7000 -L 8000:127.0.0.1:9000                 ...and its client`,
		Args:              a.needAddressAnd(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	t, f := &tunnelFlags{login: addLoginFlags(cmd)}, cmd.Flags()
	f.VarP(t.forwardFlag(tunnel.Local, "[BIND:]PORT:HOST:PORT"), "local", "L", "listen here, and connect from the other machine")
	f.VarP(t.forwardFlag(tunnel.Remote, "[BIND:]PORT:HOST:PORT"), "remote", "R", "listen on the other machine, and connect from here; with no target, a SOCKS proxy there")
	f.VarP(t.forwardFlag(tunnel.Dynamic, "[BIND:]PORT"), "socks", "D", "run a SOCKS proxy here; the other machine resolves names")
	f.VarP(t.forwardFlag(tunnel.Stdio, "HOST:PORT"), "stdio", "W", "join standard input and output to this address, from the other machine")
	f.BoolP("no-command", "N", false, "taken for ssh's sake: a tunnel never runs a command")
	f.BoolVarP(&a.listen, "listen", "l", false, "be a service, on [HOST:]PORT")
	f.Var(allowFlag(&t.dial), "allow", "with -l, let clients connect here; HOST may be a network or *, and PORT a range or *")
	f.Var(allowFlag(&t.listen), "allow-listen", "with -l, let clients listen here with -R")
	f.Var(&a.retry, "retry", "if the tunnel cannot start, keep trying for this long")
	a.addViaFlags(cmd)
	cmd.RunE = a.action(func(ctx context.Context, args []string) error {
		if !cmd.Flags().Changed("timeout") {
			a.timeout = durationFlag(tunnel.DefaultTimeout)
		}
		a.keep = !t.piped()
		_, notAddress := peer.DialAddress(args)
		logsIn := !a.listen && a.via == "" && (notAddress != nil || strings.Contains(args[0], "@"))
		if err := t.check(cmd, a.listen, logsIn); err != nil {
			return err
		}
		if a.listen {
			return a.serveTunnels(ctx, args, t)
		}
		return a.openTunnel(ctx, args, t, logsIn)
	})
	return cmd
}

func (t *tunnelFlags) piped() bool {
	return slices.ContainsFunc(t.forwards, func(f tunnel.Forward) bool { return f.Kind == tunnel.Stdio })
}

func (t *tunnelFlags) check(cmd *cobra.Command, serves, logsIn bool) error {
	for _, name := range []string{"ssh", "remote-path", "install", "udp-host", "port", "require-udp", "no-udp", "direct-udp"} {
		if !logsIn && cmd.Flags().Changed(name) {
			return usage.Errorf("--%s is for a log-in with ssh, to [user@]host", name)
		}
	}
	switch allows := len(t.dial)+len(t.listen) > 0; {
	case serves && len(t.forwards) > 0:
		return usage.Errorf("%v belongs to the client; a service takes --allow and --allow-listen", t.forwards[0])
	case serves && !allows:
		return usage.Errorf("a service does only what it is allowed: give --allow HOST:PORT or --allow-listen PORT")
	case serves:
	case allows:
		return usage.Errorf("--allow and --allow-listen need -l")
	case len(t.forwards) == 0:
		return usage.Errorf("nothing to forward: give -L, -R, -D or -W")
	case len(t.forwards) > tunnel.MaxForwards:
		return usage.Errorf("a tunnel takes at most %d forwards", tunnel.MaxForwards)
	case t.piped() && len(t.forwards) > 1:
		return usage.Errorf("-W takes no other forward")
	}
	return nil
}

func (a *app) serveTunnels(ctx context.Context, address []string, t *tunnelFlags) error {
	ln, err := a.listener(ctx, address, "tunnel %s -L PORT:HOST:PORT", tunnel.Tune)
	if err != nil {
		return err
	}
	defer ln.Close()
	s := &tunnel.Server{Reporter: &a.Reporter, Dial: t.dial, Listen: t.listen}
	return s.Serve(ctx, ln)
}

func (a *app) openTunnel(ctx context.Context, args []string, t *tunnelFlags, logsIn bool) error {
	c := &tunnel.Client{Reporter: &a.Reporter, Forwards: t.forwards, Retry: time.Duration(a.retry)}
	if logsIn {
		logins, err := a.tunnelLogins(args[0], t.login)
		if err != nil {
			return err
		}
		defer logins.Close()
		if t.piped() {
			logins.SSH.SkipOwnProxy(ctx)
			logins.Prompt = login.PromptOfProxy
		}
		c.Connect, c.Rejoins = logins.Connect, true
	} else {
		connect, cfg, err := a.dialer(args, "tunnel -l %s --allow HOST:PORT")
		if err != nil {
			return err
		}
		tunnel.Tune(cfg)
		c.Connect = func(ctx context.Context) (*transport.Conn, error) { return connect(ctx, cfg) }
	}
	if t.piped() {
		ctx, cancel := context.WithCancelCause(ctx)
		defer cancel(nil)
		go func() { // an ssh that is killed sends its proxy no signal
			select {
			case <-readerGone():
				cancel(peer.ErrHungUp)
			case <-ctx.Done():
			}
		}()
		return c.RunPipe(ctx, tunnel.Pipe{Reader: os.Stdin, Writer: os.Stdout, EndOutput: endOutput})
	}
	return c.Run(ctx)
}

func (a *app) tunnelLogins(host string, flags *loginFlags) (l *tunnel.Logins, err error) {
	l = &tunnel.Logins{Command: tunnel.ServerCommand}
	l.Client, err = a.loginClient(flags)
	if err != nil {
		return nil, err
	}
	l.SSH.Login, err = remote.ParseLogin(host)
	if err != nil {
		return nil, usage.Mark(err)
	}
	l.Config, err = a.config()
	if err != nil {
		return nil, err
	}
	tunnel.Tune(l.Config)
	return l, nil
}
