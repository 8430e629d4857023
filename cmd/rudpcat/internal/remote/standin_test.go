//go:build unix

package remote

import (
	"bytes"
	"errors"
	"io"
	"os"
	"strings"
	"testing"
	"time"
)

// An outcome is what a StandIn's log-in has left for its caller.
type outcome struct {
	result         string // "greeted", "plain", a notice's text, or an exit status
	stdout, stderr string
	unread         string
}

// standIn logs in with five bytes of input.
func (m *machine) standIn(in *StandIn) outcome {
	var stdout, stderr bytes.Buffer
	in.In = strings.NewReader("input")
	in.Out, in.Err = &stdout, &stderr
	s := m.SSH
	s.StandIn = in
	o := outcome{result: "greeted"}
	session, err := s.Start(m.t.Context(), new(Request))
	plain, isPlain := errors.AsType[*PlainError](err)
	switch {
	case err == nil:
		session.Leave(time.Minute)
	case isPlain && plain.Notice == nil:
		o.result = "plain"
	case isPlain:
		o.result = plain.Notice.Error()
	default:
		return outcome{result: err.Error(), stdout: stdout.String(), stderr: stderr.String()}
	}
	unread, _ := io.ReadAll(in.In)
	o.unread, o.stdout = string(unread), stdout.String()
	return o
}

// newStandInMachine has an ssh that runs far, in which "$2" is the far command.
func newStandInMachine(t *testing.T, far string) *machine {
	m := newMachine(t, `[ "$1" = -V ] && exit; echo `+authenticatedMarker+`; cd; `+far)
	m.script("path/rudpcat", strings.Replace(farProgram, "read -r _; ", "", 1))
	return m
}

func TestStandInRunsNothingTwiceAndLosesNoInput(t *testing.T) {
	t.Parallel()
	const soon = time.Millisecond
	plain := outcome{result: "plain", unread: "input"}
	for name, c := range map[string]struct {
		far  string
		in   StandIn
		want outcome
	}{
		"rudpcat":            {far: `echo chatter; exec sh -c "$2"`, want: outcome{result: "greeted", unread: "input"}},
		"git-shell":          {far: `echo "fatal: unrecognized command '$2'" >&2; exit 128`, want: plain},
		"GitLab":             {far: `echo "remote: ERROR: Disallowed command" >&2; exit 1`, want: plain},
		"sftp only":          {far: `echo This service allows sftp connections only.; exit 1`, want: plain},
		"a slow refusal":     {`cat >/dev/null; echo "Invalid command: $2" >&2; exit 1`, StandIn{greetingWait: soon}, plain},
		"a slow .bashrc":     {`read -r _; exec sh -c "$2"`, StandIn{greetingWait: soon}, plain},
		"-N, forced":         {`cat`, StandIn{greetingWait: soon, NoCommand: true}, plain},
		"a forced command":   {`echo out; cat; echo err >&2; exit 5`, StandIn{greetingWait: soon}, outcome{result: "exit status 5", stdout: "out\ninput", stderr: "err\n"}},
		"one that fails":     {far: `echo "rm: Permission denied"; echo "sh: 1: tar: not found"; exit 127`, want: outcome{result: "exit status 127", stdout: "rm: Permission denied\nsh: 1: tar: not found\n"}},
		"ssh fails":          {far: `echo "Connection reset" >&2; exit 255`, want: outcome{result: "exit status 255", stderr: "Connection reset\n"}},
		"one that logs ours": {far: `echo "asked for $2" >&2; exit 1`, want: outcome{result: "exit status 1"}},
	} {
		got := newStandInMachine(t, c.far).standIn(&c.in)
		if strings.HasPrefix(got.stderr, "asked for") {
			got.stderr = ""
		}
		if got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestStandInSaysWhatCanBeMended(t *testing.T) {
	t.Parallel()
	for far, says := range map[string]string{
		`echo 'kill -9 $$' >path/rudpcat; exec sh -c "$2"`:    "which --install does for you",
		`printf '\177ELF\0\0' >path/rudpcat; exec sh -c "$2"`: "which --install does for you",
		`: >path/rudpcat; exec sh -c "$2"`:                    "which --install does for you",
		`rm path/rudpcat; exec sh -c "$2"`:                    "which --install does for you",
		`echo; echo 'rudpcat-greeting {"version":3}'; cat`:    "version 3",
		`echo 'rudpcat: "cp-server" is no HOST' >&2; exit 2`:  "version 1",
	} {
		m := newStandInMachine(t, far)
		if got := m.standIn(new(StandIn)); !strings.Contains(got.result, says) || got.unread != "input" || m.standInHints(t.Context()).restricted.holds() {
			t.Errorf("%s: got %+v, or it was remembered", far, got)
		}
	}
}

func TestStandInRemembersAForcedCommand(t *testing.T) {
	t.Parallel()
	m := newStandInMachine(t, `echo ran`)
	if first, second := m.standIn(new(StandIn)), m.standIn(new(StandIn)); first.stdout != "ran\n" || second != (outcome{result: "plain", unread: "input"}) {
		t.Errorf("got %+v, and then %+v", first, second)
	}
}

func TestStandInHidesItsSearchAfterASlowLogInScript(t *testing.T) {
	t.Parallel()
	m := newStandInMachine(t, `read -r _; rm path/rudpcat; exec sh -c "$2"`)
	var printed bytes.Buffer
	m.StandIn = &StandIn{In: strings.NewReader("input"), Out: &printed, Err: &printed, greetingWait: time.Millisecond}
	if _, err := m.Start(t.Context(), new(Request)); !is[*PlainError](err) || printed.Len() > 0 {
		t.Errorf("got %v, and the output %q", err, &printed)
	}
}

func TestOnlyARepeatedRestrictionIsRememberedForLong(t *testing.T) {
	t.Parallel()
	m := newStandInMachine(t, `exit 1`)
	restricted := m.standInHints(t.Context()).restricted
	const day = 24 * time.Hour
	holdsAfter := func(age time.Duration) bool {
		os.Chtimes(restricted.once.path, time.Time{}, time.Now().Add(-age))
		os.Chtimes(restricted.again.path, time.Time{}, time.Now().Add(-age))
		return restricted.holds()
	}
	m.standIn(new(StandIn))
	if holdsAfter(day) {
		t.Error("one failure is remembered for a day")
	}
	m.standIn(new(StandIn))
	if !holdsAfter(day) || holdsAfter(8*day) || holdsAfter(-365*day) {
		t.Error("two failures are not remembered for just a week")
	}
}

func TestHintsAreTheSameWhereverAnOptionIsGiven(t *testing.T) {
	t.Parallel()
	config := &sshConfig{openSSH: true}
	copying := SSH{Command: []string{"ssh", "-p", "2222"}, CacheDir: "cache", config: config}
	shell := SSH{Command: []string{"ssh"}, Options: []string{"-p", "2222"}, CacheDir: "cache", config: config}
	if copying.standInHints(t.Context()) != shell.standInHints(t.Context()) {
		t.Error("a copy would not correct what a shell has found")
	}
}

func TestStandInLooksTwiceForRudpcatAndThenSparesTheLogin(t *testing.T) {
	t.Parallel()
	m := newStandInMachine(t, `test -e installed || PATH=/usr/bin:/bin; exec sh -c "$2"`)
	try := func(installed bool, in StandIn, want string) {
		t.Helper()
		os.Remove(m.home + "/installed")
		if installed {
			os.WriteFile(m.home+"/installed", nil, 0o600)
		}
		if got := m.standIn(&in).result; !strings.Contains(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
	try(false, StandIn{}, "--install")
	try(true, StandIn{}, "greeted")
	try(false, StandIn{}, "--install")
	try(false, StandIn{}, "--install")
	try(true, StandIn{}, "--install") // it has not looked
	try(true, StandIn{Insists: true}, "greeted")
	try(true, StandIn{}, "greeted")
}

func TestOnlyAMarkWithoutItsClientIsAbandoned(t *testing.T) {
	t.Parallel()
	m := newStandInMachine(t, "")
	live, dead := m.Mark(t.Context(), SessionID{1}), m.Mark(t.Context(), SessionID{2})
	defer live.Remove()
	m.Mark(t.Context(), SessionID{3}).Remove()
	dead.lock.Close()
	if got := m.Abandoned(t.Context()); len(got) != 1 || got[0].Session != dead.Session {
		t.Errorf("got %v", got)
	}
}

func TestAMarkFromAnotherMachineOfTheSameNameIsNotAbandoned(t *testing.T) {
	m := newStandInMachine(t, "")
	defer func(usual string) { machineIDFile = usual }(machineIDFile)
	machineIDFile = m.home + "/machine-id"
	os.WriteFile(machineIDFile, []byte("one"), 0o600)
	m.Mark(t.Context(), SessionID{1}).lock.Close() // a copy has no lock
	os.WriteFile(machineIDFile, []byte("another"), 0o600)
	if got := m.Abandoned(t.Context()); len(got) != 0 {
		t.Errorf("got %v", got)
	}
}

func TestStandInExplainsAnSSHThatGivesUpWithoutAWord(t *testing.T) {
	t.Parallel()
	m := newStandInMachine(t, `exit 255`)
	m.SilenceTimeout = time.Nanosecond
	if got := m.standIn(new(StandIn)); got.result != "exit status 255" || !strings.Contains(got.stderr, "network") {
		t.Errorf("got %+v", got)
	}
}
