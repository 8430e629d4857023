package remote

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/text"
)

// DefaultProgram is rudpcat's name on the far side, unless the user gives another.
const DefaultProgram = "rudpcat"

// SSH says how to start rudpcat on another machine. It may start it many times,
// one after another.
type SSH struct {
	Command    []string // the ssh program and its own arguments
	Options    []string // further ones, for OpenSSH
	Login      Login
	Family     peer.Family
	Program    string // rudpcat's path over there, or a command that ends in it
	Subcommand string // its argument
	// Install, if set, puts rudpcat on the far side before the first start.
	Install *Installer
	// LoginTimeout, if set, bounds the log-in, for a caller that will try again. ssh
	// itself waits for hours if the link dies at the wrong moment.
	LoginTimeout time.Duration
	// StartTimeout, if set, bounds the time from authentication to the far command's greeting.
	StartTimeout time.Duration
	// SilenceTimeout, if set, has ssh end when the server has been silent that long. The user's time at a prompt does not count.
	SilenceTimeout time.Duration
	// CacheDir, if set, holds what is known of each host, which spares a second log-in, and the marks of sessions.
	CacheDir string
	// StandIn, if set, makes the first log-in one that may have to give way to plain ssh.
	StandIn *StandIn
	// OnStderr hears each line that ssh or the far shell prints, escaped.
	OnStderr func(line string)

	extra   []string // options for OpenSSH, from With
	config  *sshConfig
	proven  *farCommand // is known to find rudpcat
	windows bool        // the far shell has shown itself to be cmd.exe or PowerShell
	started bool        // rudpcat has greeted before
}

// With returns a copy whose log-ins take further options, such as "BatchMode=yes", if ssh is OpenSSH.
func (s SSH) With(options ...string) SSH {
	s.extra = slices.Concat(s.extra, options)
	return s
}

// Start logs in, sends the request and waits for the reply.
func (s *SSH) Start(ctx context.Context, req Message) (*Session, error) {
	session, err := s.Send(ctx, req)
	if err != nil {
		return nil, err
	}
	ctx, cancel := s.withLoginTimeout(ctx)
	defer cancel()
	defer context.AfterFunc(ctx, session.Stop)()
	if err := peer.FirstCause(ctx, session.readReply()); err != nil {
		session.Stop()
		return nil, err
	}
	return session, nil
}

// Send is Start without the wait for the reply.
func (s *SSH) Send(ctx context.Context, req Message) (*Session, error) {
	if s.Install != nil {
		if err := s.install(ctx); err != nil {
			return nil, err
		}
		s.Install = nil
		s.standInHints(ctx).clear()
	}
	p, err := s.open(ctx)
	if err != nil {
		return nil, err
	}
	s.started = true
	s.standInHints(ctx).clear()
	ctx, cancel := s.withLoginTimeout(ctx)
	defer cancel()
	defer context.AfterFunc(ctx, p.Stop)()
	req.Common().fitPipes(p.stdout, p.stdin)
	writeMessage(p.stdin, requestMarker, req) // a failure shows in the reply
	return newSession(s, p), nil
}

func (s *SSH) withLoginTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	if s.LoginTimeout == 0 {
		return ctx, func() {}
	}
	return context.WithTimeoutCause(ctx, s.LoginTimeout, &LoginError{Login: s.Login, Said: fmt.Sprintf("timed out after %v", s.LoginTimeout)})
}

func (s *SSH) standsIn() bool { return s.StandIn != nil && !s.started }

// open returns an ssh whose far command has greeted.
func (s *SSH) open(ctx context.Context) (*process, error) {
	if s.standsIn() {
		return s.openAsStandIn(ctx)
	}
	ctx, cancel := s.withLoginTimeout(ctx)
	defer cancel()
	var failure error
	for _, command := range s.farCommands(ctx) {
		if command.windows && !s.windows {
			continue
		}
		p, err := s.greet(ctx, command)
		switch {
		case err == nil:
			s.prove(command)
			return p, nil
		case is[*VersionError](err): // --install may have left the right one elsewhere
			failure = err
		case is[*missingError](err), command.searches && errors.Is(err, errNoStart): // without sh, the search fails in ways of its own
			failure = cmp.Or(failure, err)
		case is[*VersionError](failure) && ctx.Err() == nil: // it says more than a later guess that has failed
		default:
			return nil, err
		}
	}
	return nil, failure
}

func (s *SSH) greet(ctx context.Context, command farCommand) (*process, error) {
	p, err := s.spawn(ctx, command.args, nil)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, p.Stop)()
	json.NewEncoder(p.stdin).Encode(greeting{Version: Version}) // a failure shows in the answer
	marker, body, err := s.awaitStart(ctx, p, greetingMarker, replyMarker)
	switch {
	case err != nil:
	case marker == replyMarker:
		err = s.versionError(versionWithoutGreeting)
	default:
		err = s.checkGreeting(body)
	}
	if err := peer.FirstCause(ctx, err); err != nil {
		p.Stop()
		return nil, err
	}
	return p, nil
}

func (s *SSH) checkGreeting(body string) error {
	var far greeting
	switch err := json.Unmarshal([]byte(body), &far); {
	case err != nil:
		return fmt.Errorf("cannot read the greeting from %s: %w", s.Login, err)
	case far.Version != Version:
		return s.versionError(far.Version)
	case far.Command != s.Subcommand:
		return fmt.Errorf("%s runs only `rudpcat %s` for this key", s.Login, text.Escape(far.Command))
	}
	return nil
}

// MaxPromptTime is how long sshd, by default, lets a user take over a password.
const MaxPromptTime = 2 * time.Minute

// awaitStart returns the far command's first line with one of the markers. It gives up
// after StartTimeout, which runs only once ssh can have no more questions for the user.
func (s *SSH) awaitStart(ctx context.Context, p *process, markers ...string) (marker, rest string, err error) {
	timeout := cmp.Or(s.StartTimeout, forever)
	limit := timeout
	if !s.sharesConnection(ctx) {
		limit += MaxPromptTime
	}
	timer := time.AfterFunc(limit, p.Stop)
	marker, rest, err = p.awaitLine(append(markers, authenticatedMarker)...)
	if marker == authenticatedMarker {
		timer.Reset(timeout)
		marker, rest, err = p.awaitLine(markers...)
	}
	switch {
	case !timer.Stop():
		p.exitReason() // shows what the far side has printed
		err = &LoginError{Login: s.Login, Said: fmt.Sprintf("rudpcat did not start there within %v: "+
			"does a start-up file such as .bashrc wait for input, or start another shell, or has the network failed?", timeout)}
	case err == io.EOF:
		err = s.explainExit(p)
	case err != nil:
		err = fmt.Errorf("cannot read the greeting from %s: %w", s.Login, err)
	}
	return marker, rest, err
}

const forever = 100 * 365 * 24 * time.Hour
