package remote

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/text"
)

const (
	// exitGrace is how long ssh may take to end once its output has.
	exitGrace = 2 * time.Second
	// stopGrace lets an ssh that is told to end put the terminal back.
	stopGrace = time.Second
	// shownChatter is how many lines of standard output explain a failure.
	shownChatter = 10
)

var (
	refusal = regexp.MustCompile(`(?i)permission denied( \(|, please)|host key verification|authentication fail|unable to negotiate|` +
		`account (has )?expired|password (has )?expired|bad configuration|bad owner or perm|can't open user config|^usage:`)
	// notFound is the complaint of a shell, of env or of sudo, which do not all exit with 127.
	notFound = regexp.MustCompile(`(?i)not found|unknown command|not recognized as|^env: .*no such file`)
	// notFoundOnWindows is that of cmd.exe or PowerShell, which quote the command in every language.
	notFoundOnWindows = regexp.MustCompile(`['"](sh|powershell|rudpcat|\.\\\S+rudpcat\.exe)['"]|CommandNotFoundException`)
	// complaintDetail is what fish, cmd.exe and PowerShell add to theirs.
	complaintDetail = regexp.MustCompile(`^(fish: |rudpcat \S+|\^~*\^?|operable program or batch file\.|` +
		`.*path is correct and try again\.|At line:\d+ char:\d+| *\+ .*| +)$`)
	// verbosity is what ssh -v adds.
	verbosity = regexp.MustCompile(`^(debug\d:|OpenSSH_|Authenticated |Transferred:|Bytes per second)`)
)

// A process is one run of ssh.
type process struct {
	os      *os.Process
	stdin   *os.File
	stdout  *os.File
	reader  *bufio.Reader
	show    func(line string)
	openSSH bool

	exited  chan struct{}
	status  int // valid once exited is closed
	stopped atomic.Bool
	windows atomic.Bool // the far shell has complained in the words of a Windows one
	chatter []string    // the last lines of standard output that were not awaited

	mu      sync.Mutex
	lastErr string
	refused bool
	missing bool // the far shell has not found the program
}

// spawn starts ssh with the far command. Its standard error goes to stderr as it is, if that is set.
func (s *SSH) spawn(ctx context.Context, far []string, stderr io.Writer) (*process, error) {
	config := s.configuration(ctx)
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	if err := checkNesting(); err != nil {
		return nil, err
	}
	cmd := s.command(context.Background(), slices.Concat(s.options(config), s.destination(config), far)...)
	ours, err := startPiped(cmd)
	if errors.Is(err, exec.ErrNotFound) {
		return nil, fmt.Errorf("cannot run %s, as it is not on the PATH: install OpenSSH's client, or name another with --ssh", text.Quote(s.Command[0]))
	} else if err != nil {
		return nil, fmt.Errorf("cannot run %s: %w", text.Quote(s.Command[0]), err)
	}
	p := &process{os: cmd.Process, stdin: ours[0], stdout: ours[1], reader: bufio.NewReader(ours[1]), show: s.OnStderr, openSSH: config.openSSH, exited: make(chan struct{})}
	if p.show == nil {
		p.show = func(string) {}
	}
	heard := make(chan struct{})
	go func() {
		defer close(heard)
		defer ours[2].Close()
		if stderr != nil {
			io.Copy(stderr, ours[2])
		} else {
			p.relayStderr(ours[2], config.settings.Quiet(), s.programName())
		}
	}()
	go func() {
		defer close(p.exited)
		cmd.Wait()
		p.status = cmd.ProcessState.ExitCode()
		select {
		case <-heard:
		case <-time.After(exitGrace / 10):
		}
	}()
	return p, nil
}

// startPiped starts cmd and returns our ends of its three standard files. With pipes
// of our own, waiting for ssh neither closes them under a reader nor waits for a
// connection-sharing master that has inherited them.
func startPiped(cmd *exec.Cmd) (ours [3]*os.File, err error) {
	var theirs [3]*os.File
	closeAll := func(files *[3]*os.File) {
		for _, f := range files {
			f.Close()
		}
	}
	defer closeAll(&theirs)
	for i := 0; i < len(ours) && err == nil; i++ {
		ours[i], theirs[i], err = os.Pipe()
	}
	if err == nil {
		ours[0], theirs[0] = theirs[0], ours[0]
		cmd.Stdin = theirs[0]
		cmd.Stdout = theirs[1]
		cmd.Stderr = theirs[2]
		err = cmd.Start()
	}
	if err != nil {
		closeAll(&ours)
	}
	return ours, err
}

func printable(line []byte) string {
	return text.Escape(strings.ReplaceAll(strings.TrimRight(string(line), "\r\n"), "\t", " "))
}

// relayStderr shows ssh's lines, unless the user has silenced it, and keeps what
// would explain a failure.
func (p *process) relayStderr(stderr *os.File, silenced bool, program string) {
	for r := bufio.NewReader(stderr); ; {
		raw, _, err := r.ReadLine()
		if err != nil {
			return
		}
		line := printable(raw)
		if line == "" || p.stopped.Load() {
			continue
		}
		missing := notFound.MatchString(line) && strings.Contains(line, program)
		if notFoundOnWindows.MatchString(line) {
			missing = true
			p.windows.Store(true)
		}
		if complaintDetail.MatchString(line) {
			continue
		}
		if !verbosity.MatchString(line) {
			p.mu.Lock()
			p.lastErr = line
			p.refused = p.refused || refusal.MatchString(line)
			p.missing = p.missing || missing
			p.mu.Unlock()
		}
		// What follows these is a recovery, or a better error.
		if !silenced && !missing && !strings.HasPrefix(line, "client_loop: ") && !strings.HasPrefix(line, "Timeout, server ") {
			p.show(line)
		}
	}
}

// awaitLine returns the next line of output that starts with one of the markers.
// It passes over whatever a log-in script prints.
func (p *process) awaitLine(markers ...string) (marker, rest string, err error) {
	for left := maxChatter; ; {
		line, err := readLine(p.reader, left)
		for _, marker := range markers {
			if rest, ok := bytes.CutPrefix(line, []byte(marker)); ok && err == nil {
				return marker, string(bytes.TrimSpace(rest)), nil
			}
		}
		said := bytes.TrimSuffix(line, []byte(searchLine))
		if text := printable(said[:min(len(said), 500)]); text != "" {
			p.chatter = append(p.chatter[max(len(p.chatter)+1-shownChatter, 0):], text)
		}
		if err != nil {
			return "", "", err
		}
		left -= len(line)
	}
}

// awaitExit returns the exit status of an ssh whose output has ended.
func (p *process) awaitExit() int {
	p.stdin.Close()
	if !p.exitsWithin(exitGrace) {
		p.Stop()
	}
	return p.status
}

func (p *process) exitsWithin(limit time.Duration) bool {
	select {
	case <-p.exited:
		return true
	case <-time.After(limit):
		return false
	}
}

// exitReason returns the line most likely to say why ssh ended, and what kind of failure
// that was. An account that may not run commands says so on standard output, so that is shown now.
func (p *process) exitReason() (said string, refused, missing bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	said = fmt.Sprintf("exit status %d", p.status)
	for _, said = range p.chatter {
		p.show(said)
	}
	return cmp.Or(p.lastErr, said), p.refused, p.missing
}

// Stop ends ssh. It asks first, as a killed ssh leaves the terminal without echo
// if it was reading a password.
func (p *process) Stop() {
	p.stopped.Store(true)
	p.os.Signal(syscall.SIGTERM)
	p.stdin.Close()
	p.stdout.Close()
	if !p.exitsWithin(stopGrace) {
		p.os.Kill()
		<-p.exited
	}
}
