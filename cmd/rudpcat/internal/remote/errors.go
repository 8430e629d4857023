package remote

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"example.com/rudp/cmd/rudpcat/internal/text"
)

// A LoginError reports that ssh did not get as far as running the program.
type LoginError struct {
	Login Login
	Said  string // ssh's last line
	// Refused means that trying again will not help: the host was reached, and
	// one side did not accept the other.
	Refused bool
}

func (e *LoginError) Error() string { return fmt.Sprintf("cannot log in to %s: %s", e.Login, e.Said) }

// Refused reports whether err is a log-in's that is not worth repeating.
func Refused(err error) bool {
	login, ok := errors.AsType[*LoginError](err)
	return ok && login.Refused
}

// Permanent reports whether a log-in has failed in a way that no outage or restart explains.
func Permanent(err error) bool {
	return Refused(err) || is[*VersionError](err) || is[*missingError](err) || is[*installError](err) || errors.Is(err, errNested)
}

// An installError is any failure of --install but that of its log-in.
type installError struct {
	login Login
	err   error
}

func (e *installError) Error() string { return fmt.Sprintf("cannot install on %s: %v", e.login, e.err) }

// A VersionError reports that the two ends speak different versions of the log-in.
type VersionError struct{ Near, Far int }

func (e *VersionError) Error() string {
	remedy := "update rudpcat there, which --install does for you"
	if e.Far > e.Near {
		remedy = "update rudpcat here, or put this older one there with --install"
	}
	return fmt.Sprintf("the far rudpcat speaks version %d of the log-in, and this one version %d: %s", e.Far, e.Near, remedy)
}

// versionWithoutGreeting is the only one in which the far end does not greet.
const versionWithoutGreeting = 1

// A missingError reports that the far shell could not find or run the program.
type missingError struct {
	login         Login
	program, said string
}

func (e *missingError) Error() string {
	if e.program == DefaultProgram {
		return fmt.Sprintf("%s cannot run rudpcat: install rudpcat there, which --install does for you, or say where it is with --remote-path", e.login)
	}
	return fmt.Sprintf("%s cannot run %s (%s): install rudpcat there with --install, or give --remote-path "+
		"a path or a command without shell operators, such as 'sudo rudpcat'", e.login, text.Quote(e.program), e.said)
}

var errNoStart = errors.New("rudpcat did not start")

// The exit statuses that say why no greeting came.
const (
	exitUsage         = 2 // of rudpcat
	exitCannotExecute = 126
	exitNoCommand     = 127
	exitBySignal      = 128 // plus the signal's number
	// ExitSSHFailed is the status of ssh itself, where any other is the far command's.
	ExitSSHFailed = 255
)

// explainExit says why ssh ended before the far command had answered.
func (s *SSH) explainExit(p *process) error {
	status := p.awaitExit()
	said, refused, missing := p.exitReason()
	switch {
	case status == ExitSSHFailed, status < 0, status > exitBySignal && status < exitBySignal+32,
		s.started: // the far side, or a wrapper's container, may still be starting
		return &LoginError{s.Login, said, refused}
	case status == exitNoCommand || status == exitCannotExecute:
		return &missingError{s.Login, s.Program, said}
	case missing || p.windows.Load():
		s.windows = s.windows || p.windows.Load()
		return &missingError{s.Login, s.Program, said}
	case status == exitUsage && strings.Contains(said, strconv.Quote(s.Subcommand)):
		return s.versionError(versionWithoutGreeting)
	}
	return fmt.Errorf("%w on %s: %s", errNoStart, s.Login, said)
}

func (s *SSH) versionError(far int) error {
	err := fmt.Errorf("%s: %w", s.Login, &VersionError{Near: Version, Far: far})
	if s.Program != DefaultProgram {
		return fmt.Errorf("%w, as ~/.rudpcat/bin/rudpcat and not at --remote-path", err)
	}
	return err
}

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}
