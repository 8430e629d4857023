package shell

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/term"

	"example.com/rudp/cmd/rudpcat/internal/login"
	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/remote"
	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/cmd/rudpcat/internal/tunnel"
)

// TerminalTimeout is how long a session with a terminal outlives a silence, unless the
// user says otherwise. It covers a night's sleep.
const TerminalTimeout = 24 * time.Hour

var errOnlyPlain = errors.New("only plain ssh can run this session")

// A Client is the end of a session at which the user is.
type Client struct {
	// Login needs no host or subcommand. Without a timeout, one is chosen to suit the session.
	Login login.Client
	// StatsPath and TracePath are the files of --stats and --trace.
	StatsPath, TracePath string

	Stdin, Stdout, Stderr *os.File
	// EndOutput lets the reader of Stdout see its end, for -W.
	EndOutput func() error
}

// Run does what ssh would with the arguments, and returns ssh's exit status. If it leaves
// the job to plain ssh, that may take this process's place.
func (c *Client) Run(ctx context.Context, a *Arguments) (status int, err error) {
	p, settings, possible := c.plan(ctx, a)
	if !possible {
		return c.runPlain(ctx, a, nil, errOnlyPlain)
	}
	s := c.newSession(p, settings)
	input := s.standIn.In
	err = c.connect(ctx, s, settings)
	if exit, ran := errors.AsType[*remote.ExitError](err); ran {
		if s.terminal && exit.Status != remote.ExitSSHFailed {
			s.console.advise("%s has run a command of its own, which got no terminal; it will get one next time", a.destination)
		}
		return exit.Status, nil
	}
	plain, isPlain := errors.AsType[*remote.PlainError](err)
	if !isPlain {
		return s.status, err
	}
	if plain.Notice != nil && !c.Login.RequiresUDP() {
		s.console.advise("%v; using plain ssh", plain.Notice)
	}
	var replay io.Reader
	if s.standIn.In != input && s.keyboard == nil { // what was typed was an answer to what was shown
		replay = s.standIn.In
	}
	return c.runPlain(ctx, a, replay, cmp.Or[error](plain.Notice, errOnlyPlain))
}

// plan returns false for a job that only plain ssh can do.
func (c *Client) plan(ctx context.Context, a *Arguments) (p plan, settings remote.Settings, possible bool) {
	if a.needPlainSSH() {
		return p, nil, false
	}
	ssh := &c.Login.SSH
	ssh.Login, ssh.Options = remote.Login{Host: a.destination}, a.loginOptions()
	settings, isOpenSSH := ssh.Configure(ctx, a.Plain)
	if isOpenSSH {
		p, possible = newPlan(a, settings, isTerminal(c.Stdin))
	}
	return p, settings, possible
}

// runPlain fails with the reason if the user has ruled out data over ssh.
func (c *Client) runPlain(ctx context.Context, a *Arguments, input io.Reader, reason error) (status int, err error) {
	if c.Login.RequiresUDP() && a.destination != "" && !a.has(noSessionOptions) {
		return 0, fmt.Errorf("%w; --require-udp and --interface rule out plain ssh", reason)
	}
	return c.Login.SSH.RunPlain(ctx, a.Plain, input)
}

func (c *Client) newSession(p plan, settings remote.Settings) *session {
	s := &session{Client: c, plan: p, screen: &screen{out: c.Stdout}}
	s.console = &console{out: c.Stderr, screen: s.screen, quiet: settings.Quiet(), attended: isTerminal(c.Stderr)}
	s.console.errorsOnly = settings.Get("loglevel") == "ERROR" || settings.Get("loglevel") == "FATAL"
	s.standIn = &remote.StandIn{In: c.Stdin, Out: c.Stdout, Err: c.Stderr, NoCommand: p.kind == noSession || p.kind == stdioSession}
	s.standIn.Insists = c.Login.RequiresUDP()
	switch {
	case p.noInput:
		s.standIn.In = strings.NewReader("")
	case isTerminal(c.Stdin):
		s.keyboard = &keyboard{file: c.Stdin}
		s.standIn.In = s.keyboard
	}
	return s
}

// connect logs in, and runs the session and its forwards.
func (c *Client) connect(ctx context.Context, s *session, settings remote.Settings) (err error) {
	logins := &tunnel.Logins{Client: c.Login, Command: ServerCommand}
	logins.Console = advice{s.console}
	logins.SSH.StandIn = s.standIn
	logins.SSH.Family = map[string]peer.Family{"inet": peer.IPv4, "inet6": peer.IPv6}[settings.Get("addressfamily")]
	logins.Prompt = s.prompt
	logins.Marks = s.terminal // it would wait for a day
	if logins.Settings.Timeout == 0 {
		logins.Settings.Timeout = s.defaultTimeout()
	}
	logins.Config, err = logins.Settings.Config()
	if err != nil {
		return err
	}
	tunnel.Tune(logins.Config)
	reporter := &report.Reporter{Console: s.console}
	if err := reporter.Records.Open(c.StatsPath, c.TracePath, logins.Config); err != nil {
		return err
	}
	t := &tunnel.Client{Reporter: reporter, Forwards: s.forwards, Lenient: s.lenient, Rejoins: true, Connect: logins.Connect, OnSilence: s.onSilence}
	switch s.kind {
	case stdioSession:
		err = t.RunPipe(ctx, tunnel.Pipe{Reader: s, Writer: c.Stdout, EndOutput: c.EndOutput})
	case noSession:
		err = t.RunWork(ctx, 0, func(ctx context.Context, _ tunnel.Work) error {
			<-ctx.Done()
			return context.Cause(ctx)
		})
	default:
		err = t.RunWork(ctx, streamCount, s.run)
	}
	if err != nil && isTerminal(c.Stdout) {
		s.screen.restore()
	}
	logins.Abandon(err == nil)
	return cmp.Or(err, reporter.Records.Close(err))
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// A recordedWriter tells its own failure from the reader's, in a copy.
type recordedWriter struct {
	io.Writer
	err error
}

func (w *recordedWriter) Write(p []byte) (n int, err error) {
	n, w.err = w.Writer.Write(p)
	return n, w.err
}
