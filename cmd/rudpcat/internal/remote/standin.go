package remote

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
)

// A StandIn describes a log-in that takes the place of the user's own `ssh host command`.
//
// The far side may answer it in three ways. rudpcat greets. Or something refuses the far
// command, and plain ssh must do the job. Or the key forces another command, which is
// then running, and must not run again: that log-in is joined to the user's files.
type StandIn struct {
	// In is replaced if a log-in has taken from it. The new one gives all of it again.
	In       io.Reader
	Out, Err io.Writer
	// NoCommand means that plain ssh would run nothing, not even a forced command.
	NoCommand bool
	// Insists makes it log in even where earlier log-ins have found no rudpcat.
	Insists bool

	greetingWait time.Duration // replaces the usual one, in tests
}

// A PlainError reports that the user's command has not run, and is left to plain ssh.
type PlainError struct {
	// Notice, if set, is a reason that the user can do something about.
	Notice error
}

func (e *PlainError) Error() string { return "plain ssh is needed" }

// An ExitError reports that the log-in was the command's one run, or that ssh has failed
// and said why.
type ExitError struct{ Status int }

func (e *ExitError) Error() string { return fmt.Sprintf("exit status %d", e.Status) }

const (
	// A far command that has not greeted so long after authentication is taken for a forced
	// one. Within these bounds it gets as long as authentication took, for a slow link's sake.
	minGreetingWait, maxGreetingWait = 3 * time.Second, 10 * time.Second
	// maxBeforeGreeting is more than a log-in script prints.
	maxBeforeGreeting = 64 << 10
)

var (
	greetingLine      = regexp.MustCompile(`\n` + greetingMarker + `(\{"version":\d+\b.*\})\n`)
	authenticatedLine = regexp.MustCompile(`(?m)^` + authenticatedMarker + `\r?\n`)

	// A line shows that nothing ran if it names our command and refuses it, as those of git-shell,
	// GitHub and gitolite do. Words alone could be a forced command's own failure.
	refusingWords = regexp.MustCompile(`(?i)fatal|invalid|unknown|unrecogni[sz]ed|unsupported|not (found|allowed|permitted|supported|recognized)|` +
		`no such file|denied|reject|refus|restricted|forbidden|disallowed`)
	// knownRefusal has the words of programs that do not name the command: GitLab, Gitea and
	// Forgejo, Bitbucket, rrsync, sshd's own sftp, nologin, and shells that have no sh.
	knownRefusal = regexp.MustCompile(`(?im)Disallowed command|^remote: (ERROR: )?Unknown command|^(Gitea|Forgejo): |^conq: |` +
		`SSH_ORIGINAL_COMMAND.* (does not run|is not) rsync|This service allows sftp connections only|This account is currently not available|` +
		`^exec request failed|'sh' is not recognized|\bsh: (command )?not found$|command not found: sh$`)
)

// showsNothingRan reads what a far command that has failed has printed.
func showsNothingRan(output []byte) bool {
	for line := range bytes.Lines(output) {
		if bytes.Contains(line, []byte(DefaultProgram)) && refusingWords.Match(line) {
			return true
		}
	}
	return knownRefusal.Match(output)
}

// A trial is a StandIn's log-in, until it is known what runs at the far end.
type trial struct {
	*StandIn
	ssh      *process
	out, err *gate
	input    *inputRelay
	began    time.Time
	searched bool // the far shell has run searchScript
}

// openAsStandIn returns an ssh whose far command has greeted, a PlainError or an ExitError.
func (s *SSH) openAsStandIn(ctx context.Context) (*process, error) {
	switch hints := s.standInHints(ctx); {
	case s.StandIn.Insists:
	case hints.restricted.holds():
		return nil, new(PlainError)
	case hints.missing.holds():
		return nil, &PlainError{Notice: &missingError{login: s.Login, program: DefaultProgram}}
	}
	command := s.standInCommand(ctx)
	t := &trial{StandIn: s.StandIn, out: &gate{to: s.StandIn.Out, state: holding}, err: &gate{to: s.StandIn.Err}}
	verbose := s.configuration(ctx).verbose()
	shared := s.sharesConnection(ctx)
	var err error
	t.began = time.Now()
	t.ssh, err = s.spawn(ctx, command.args, t.err)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, t.ssh.Stop)()
	t.input = newInputRelay(t.In, t.ssh.stdin)
	greeting := t.awaitGreeting(shared, verbose)
	if greeting == "" {
		err = s.concludeTrial(ctx, t)
	} else {
		err = s.acceptGreeting(t, greeting, verbose)
	}
	if err := peer.FirstCause(ctx, err); err != nil {
		t.ssh.Stop()
		t.In = t.input.stop()
		return nil, err
	}
	s.proven = &command
	return t.ssh, nil
}

// awaitGreeting returns "" at the end of the output. Before authentication standard
// error passes, for ssh's own words. After it both outputs are held, until the wait is over.
func (t *trial) awaitGreeting(authenticated, verbose bool) string {
	timer := time.AfterFunc(forever, t.join)
	defer timer.Stop()
	onAuthenticated := func() {
		if !verbose {
			t.err.set(holding)
		}
		timer.Reset(cmp.Or(t.greetingWait, min(max(time.Since(t.began), minGreetingWait), maxGreetingWait)))
	}
	if authenticated {
		onAuthenticated()
	}
	var seen []byte
	for buffer := make([]byte, 32<<10); ; {
		n, err := t.ssh.reader.Read(buffer)
		chunk := buffer[:n]
		if !authenticated && n > 0 {
			authenticated = true
			chunk = authenticatedLine.ReplaceAll(chunk, nil)
			onAuthenticated()
		}
		if len(seen) < maxBeforeGreeting {
			seen = append(seen, chunk...)
			if match := greetingLine.FindSubmatch(seen); match != nil {
				return string(match[1])
			}
		} else {
			t.join()
		}
		if !t.searched && bytes.Contains(seen, []byte(searchLine)) {
			t.searched = true
			chunk = bytes.Replace(chunk, []byte(searchLine), nil, 1)
		}
		if _, failed := t.out.Write(chunk); failed != nil {
			t.ssh.stdout.Close() // so that ssh finds its output broken, as it would have
			return ""
		}
		if err != nil {
			return ""
		}
	}
}

// join takes the far command for a forced one.
func (t *trial) join() {
	if t.NoCommand {
		t.ssh.Stop()
		return
	}
	t.input.start(func() {
		t.out.set(passing)
		t.err.set(passing)
	})
}

// acceptGreeting drops what a log-in script has printed, as the user's shell will print it again.
func (s *SSH) acceptGreeting(t *trial, greeting string, verbose bool) error {
	untouched := t.input.stopIfUntouched()
	if !verbose {
		t.err.set(dropping)
	}
	if err := s.checkGreeting(greeting); is[*VersionError](err) {
		return &PlainError{Notice: err}
	} else if err != nil || !untouched { // the input may have gone to a slow log-in script, or to rudpcat
		return new(PlainError)
	}
	t.In = t.input.stop()
	return nil
}

// concludeTrial judges a log-in whose output has ended without a greeting.
func (s *SSH) concludeTrial(ctx context.Context, t *trial) error {
	if !t.ssh.exitsWithin(exitGrace) { // it has closed its output, and goes on
		t.join()
		<-t.ssh.exited
	}
	status := t.ssh.status
	printed := append(t.out.record(), t.err.record()...)
	hints := s.standInHints(ctx)
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case t.ssh.stopped.Load(): // it may only have been slow
		return new(PlainError)
	case status == exitUsage && bytes.Contains(printed, []byte("rudpcat: "+strconv.Quote(s.Subcommand))):
		return &PlainError{Notice: s.versionError(versionWithoutGreeting)}
	case t.searched && status != ExitSSHFailed && status >= 0: // there is no rudpcat, or none that runs
		hints.missing.note()
		return &PlainError{Notice: &missingError{login: s.Login, program: DefaultProgram}}
	case status != 0 && showsNothingRan(printed) && t.input.canReplay():
	case status == ExitSSHFailed || status < 0:
		if t.gaveUpUnheard(s.SilenceTimeout) && !s.configuration(ctx).settings.Quiet() {
			fmt.Fprintf(t.err, "rudpcat: ssh has lost %s during the log-in; the network may have failed\n", s.Login)
		}
		return t.finish(ExitSSHFailed)
	case !t.NoCommand:
		hints.restricted.note()
		return t.finish(status)
	}
	if s.Program == DefaultProgram {
		hints.restricted.note()
	}
	return new(PlainError)
}

// gaveUpUnheard reports whether ssh may have ended for the server's silence, which LogLevel ERROR keeps it from saying.
func (t *trial) gaveUpUnheard(limit time.Duration) bool {
	return limit > 0 && time.Since(t.began) > limit/2 && len(bytes.TrimSpace(t.err.record())) == 0
}

func (t *trial) finish(status int) error {
	if err := errors.Join(t.out.set(passing), t.err.set(passing)); err != nil {
		return err
	}
	return &ExitError{status}
}
