//go:build unix

package remote

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/report"
)

// farProgram stands in for rudpcat. It replies with its own path.
const farProgram = `[ "$1" = --version ] && exit; [ "$1" = cp-server ] || exit 9; printf '\nrudpcat-greeting {"version":2,"command":"cp-server"}\n'; read -r _; read -r _; read -r _; echo "rudpcat-reply {\"machine\":{\"name\":\"$0$MARK\"}}"; cat`

// enter is a wrapper that takes a host and a command, and no options.
const enter = `shift; cd; exec sh -c "$*"`

// A machine is a home directory, and an ssh that is a script.
type machine struct {
	SSH
	t    *testing.T
	home string

	mu    sync.Mutex
	shown []string
}

func newMachine(t *testing.T, ssh string) *machine {
	m := &machine{t: t, home: t.TempDir()}
	m.script("ssh", `export HOME="${0%/*}" PATH="${0%/*}/path:/usr/bin:/bin"; echo "$*" >>"$HOME/calls"; `+ssh)
	m.SSH = SSH{
		Command: []string{m.home + "/ssh"}, Login: Login{Host: "far"}, Program: DefaultProgram, Subcommand: "cp-server", CacheDir: m.home + "/cache",
		OnStderr: func(line string) {
			m.mu.Lock()
			defer m.mu.Unlock()
			m.shown = append(m.shown, line)
		},
	}
	return m
}

func (m *machine) script(path, body string) {
	path = filepath.Join(m.home, path)
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte("#!/bin/sh\n"+body+"\n"), 0o755)); err != nil {
		m.t.Fatal(err)
	}
}

// run is a new command of the user's. It returns the path of the program that
// replied, and the arguments of each call of ssh.
func (m *machine) run() (program string, calls []string, err error) {
	os.Remove(m.home + "/calls")
	s := m.SSH
	session, err := s.Start(m.t.Context(), new(Request))
	if err == nil {
		program = strings.TrimPrefix(session.Reply.Machine.Name, m.home+"/")
		session.Leave(time.Minute)
	}
	log, _ := os.ReadFile(m.home + "/calls")
	return program, strings.Split(strings.TrimSpace(string(log)), "\n"), err
}

func (m *machine) wantRun(program string, logins int) {
	m.t.Helper()
	if got, calls, err := m.run(); got != program || len(calls)-1 != logins || err != nil {
		m.t.Errorf("ran %q by %q, %v; want %q in %d log-ins", got, calls, err, program, logins)
	}
}

func (m *machine) wantFailure(says string) error {
	m.t.Helper()
	_, _, err := m.run()
	if err == nil || !strings.Contains(err.Error(), says) {
		m.t.Errorf("got %v, want %q", err, says)
	}
	return err
}

func TestWrapperGetsNoOptions(t *testing.T) {
	m := newMachine(t, enter)
	m.script("path/rudpcat", farProgram)
	m.Family, m.LoginTimeout = peer.IPv4, time.Minute
	if _, calls, err := m.run(); !slices.Equal(calls, []string{"-V", "far rudpcat cp-server"}) || err != nil {
		t.Errorf("it was called with %q, %v", calls, err)
	}
	m = newMachine(t, `shift; exec "$@"`)
	m.script("path/rudpcat", farProgram)
	m.wantRun("path/rudpcat", 3)
}

// openSSH returns a script that lets the real ssh read the given configuration.
func openSSH(t *testing.T, config, login string) string {
	ssh, err := exec.LookPath("ssh")
	if err != nil {
		t.Skip("OpenSSH is not installed")
	}
	path := t.TempDir() + "/config"
	os.WriteFile(path, []byte(config), 0o600)
	return fmt.Sprintf(`real() { %s -F %s "$@"; }; case $1 in -V|-G) real "$@"; exit ;; esac; %s`, ssh, path, login)
}

func TestSettingsForShellsAreUndone(t *testing.T) {
	for config, wants := range map[string][]string{
		"StdinNull yes\nSessionType none\nForkAfterAuthentication yes": {"stdinnull no", "sessiontype default", "forkafterauthentication no"},
		"RemoteCommand tmux\nRequestTTY force\nConnectTimeout 99":      {"requesttty false", "connecttimeout 99"},
		"ControlMaster auto":                     {"controlmaster false", "connecttimeout 10", "addressfamily inet6", "port 2222"},
		"ControlMaster auto\nControlPersist 10m": {"controlmaster auto"},
		"ForwardAgent yes":                       {"forwardagent no"},
		"LogLevel QUIET":                         {"loglevel DEBUG"},
	} {
		m := newMachine(t, openSSH(t, config, `real -G "$@" >"$HOME/effective"; exit 255`))
		m.Family = peer.IPv6
		m.LoginTimeout = time.Minute
		m.Login.Port = 2222
		m.run()
		effective, _ := os.ReadFile(m.home + "/effective")
		for _, want := range wants {
			if !strings.Contains(string(effective), "\n"+want) {
				t.Errorf("with %q, the log-in lacks %q", config, want)
			}
		}
	}
}

func TestRefusalIsToldFromOutage(t *testing.T) {
	for said, refused := range map[string]bool{
		"me@far: Permission denied (publickey).":                  true,
		"Host key verification failed.":                           true,
		"ssh: connect to host far port 22: Connection refused":    false,
		"ssh: connect to host far port 22: Permission denied":     false,
		"System is going down.\nConnection closed by ::1 port 22": false,
	} {
		m := newMachine(t, openSSH(t, "LogLevel QUIET", `case " $* " in *" -v "*) printf '`+said+`\ndebug1: bye\n' >&2 ;; esac; exit 255`))
		err := m.wantFailure(said[strings.IndexByte(said, '\n')+1:])
		if login, ok := errors.AsType[*LoginError](err); !ok || login.Refused != refused || len(m.shown) > 0 {
			t.Errorf("%q: got %#v, and a quiet ssh showed %q", said, err, m.shown)
		}
	}
}

func TestRefusalOnStandardOutputIsShown(t *testing.T) {
	m := newMachine(t, `printf 'This account is suspended.\nAsk the \033[1mhelp desk'; exit 1`)
	m.wantFailure("help desk")
	if len(m.shown) != 2 || m.shown[0] != "This account is suspended." || strings.Contains(m.shown[1], "\033") {
		t.Errorf("showed %q", m.shown)
	}
}

func TestRemotePathIsAPathOrACommand(t *testing.T) {
	m := newMachine(t, enter)
	m.script("path/rudpcat", farProgram)
	m.script("my tools/rudpcat", farProgram)
	m.script("bin/rudpcat", farProgram)
	for program, want := range map[string]string{
		"my tools/rudpcat":          "my tools/rudpcat",
		"~/my tools/rudpcat":        "my tools/rudpcat",
		"$HOME/bin/rudpcat":         "bin/rudpcat",
		"nice -n 5 rudpcat":         "path/rudpcat",
		"MARK='; x' ~/bin/rudpcat":  "bin/rudpcat; x",
		"nice '~/my tools/rudpcat'": "my tools/rudpcat",
	} {
		m.Program = program
		m.wantRun(want, 1)
	}
	m.Program = "touch ran; rudpcat"
	m.wantFailure("without shell operators")
	if _, err := os.Stat(m.home + "/ran"); err == nil {
		t.Error("a part of the path was run")
	}
}

func TestProgramIsFoundOffThePath(t *testing.T) {
	for _, dir := range []string{"go/bin", ".local/bin", ".rudpcat/bin"} {
		m := newMachine(t, enter)
		m.wantFailure("--install")
		m.script(dir+"/rudpcat", farProgram)
		m.wantRun(dir+"/rudpcat", 2)
		m.wantRun(dir+"/rudpcat", 1)
		if len(m.shown) > 0 {
			t.Errorf("showed %q", m.shown)
		}
	}
}

// ssh restores the terminal when it is asked to end, and cannot when it is killed.
func TestInterruptedSSHCanCleanUp(t *testing.T) {
	m := newMachine(t, `[ "$1" = -V ] && exit; trap 'touch "$HOME/restored"; exit' TERM; echo prompt >&2; while :; do sleep 0.01; done`)
	ctx, cancel := context.WithCancelCause(t.Context())
	m.OnStderr = func(string) { cancel(peer.ErrInterrupted) }
	_, err := m.Start(ctx, new(Request))
	if _, statErr := os.Stat(m.home + "/restored"); err != peer.ErrInterrupted || statErr != nil {
		t.Errorf("got %v, and %v", err, statErr)
	}
}

func TestEveryLoginShell(t *testing.T) {
	for _, shell := range []string{"bash", "fish", "tcsh"} {
		t.Run(shell, func(t *testing.T) {
			path, err := exec.LookPath(shell)
			if err != nil {
				t.Skip("not installed")
			}
			m := newMachine(t, `[ "$1" = -V ] && exit; shift; cd; exec `+path+` -c "$*"`)
			m.script("go/bin/rudpcat", farProgram)
			m.wantRun("go/bin/rudpcat", 2)
			m.Install = &Installer{Console: report.Silent{}, Executable: m.home + "/go/bin/rudpcat"}
			m.Program = "nice ~/.rudpcat/bin/rudpcat"
			m.wantRun(".rudpcat/bin/rudpcat", 2)
			if len(m.shown) > 0 {
				t.Errorf("showed %q", m.shown)
			}
		})
	}
}

func TestAnotherVersionIsNamed(t *testing.T) {
	for program, says := range map[string]string{
		`read -r _; echo 'rudpcat-reply {"error":"versions differ"}'`:  "version 1 of the log-in, and this one version 2: update rudpcat there, which --install",
		`echo 'rudpcat: "cp-server" is not a command' >&2; exit 2`:     "version 1 of the log-in, and this one version 2",
		`echo 'rudpcat-greeting {"version":3}'; cat`:                   "version 3 of the log-in, and this one version 2: update rudpcat here",
		`echo 'rudpcat-greeting {"version":2,"command":"other"}'; cat`: "runs only `rudpcat other`",
	} {
		m := newMachine(t, enter)
		m.script("path/rudpcat", program)
		m.wantFailure(says)
	}
}

func TestALaterFailureDoesNotHideAnotherVersion(t *testing.T) {
	m := newMachine(t, `[ "$1" = -V ] && exit; [ $# = 2 ] || exit 255; `+enter)
	m.script("path/rudpcat", `echo 'rudpcat-greeting {"version":3}'; cat`)
	m.wantFailure("version 3")
}

func TestStartupFileThatReadsGetsNoRequest(t *testing.T) {
	m := newMachine(t, `[ "$1" = -V ] && exit; read -r _; `+enter)
	m.script("path/rudpcat", strings.Replace(farProgram, "read -r _; ", "", 1))
	m.wantRun("path/rudpcat", 1)

	m = newMachine(t, `[ "$1" = -V ] && exit; echo `+authenticatedMarker+`; exec cat 3>&1 >"$HOME/heard"`)
	m.StartTimeout = 200 * time.Millisecond
	m.wantFailure(".bashrc")
	if heard, _ := os.ReadFile(m.home + "/heard"); strings.Contains(string(heard), "key") {
		t.Errorf("it was sent %q", heard)
	}
}

func TestPromptsDoNotCountAsASlowStart(t *testing.T) {
	m := newMachine(t, `[ "$1" = -V ] && exit; sleep 0.1; `+enter)
	m.script("path/rudpcat", farProgram)
	m.StartTimeout = time.Nanosecond
	m.wantRun("path/rudpcat", 1)
}

func TestProxies(t *testing.T) {
	for config, want := range map[string][2]string{ // for any command, and for one that may be the proxy
		"":                      {"", ""},
		"ProxyCommand none":     {"", ""},
		"ProxyJump gate":        {"ProxyJump", "ProxyJump"},
		"ProxyCommand nc %h %p": {"ProxyCommand", "ProxyCommand"},
		"ProxyCommand rudpcat tunnel -W %h:22 gate":         {"ProxyCommand", "ProxyCommand"},
		"ProxyCommand rudpcat tunnel -W 127.0.0.1:22 %r@%n": {"ProxyCommand", ""},
	} {
		m := newMachine(t, openSSH(t, config, "exit 255"))
		before := m.Proxy(t.Context())
		m.SkipOwnProxy(t.Context())
		if got := [2]string{before, m.Proxy(t.Context())}; got != want {
			t.Errorf("%s: got %q, want %q", config, got, want)
		}
	}
}

func TestNestingEnds(t *testing.T) {
	m := newMachine(t, enter)
	t.Setenv(callersVariable, commandID())
	if _, calls, err := m.run(); err != errNested || calls[0] != "" {
		t.Errorf("got %v after %q", err, calls)
	}
}

func TestOneAddressOfAHostKeepsTheKeyOfItsName(t *testing.T) {
	for config, alias := range map[string]string{"HostName pool": "pool", "Port 2222": "[far]:2222", "HostKeyAlias own": "own"} {
		m := newMachine(t, openSSH(t, config, `real -G "$@" >"$HOME/effective"; exit 255`))
		m.SSH = m.At(t.Context(), netip.MustParseAddr("fe80::1%lo"))
		m.run()
		effective, _ := os.ReadFile(m.home + "/effective")
		if !strings.Contains(string(effective), "\nhostname fe80::1%lo\n") || !strings.Contains(string(effective), "\nhostkeyalias "+alias+"\n") {
			t.Errorf("with %q, the log-in is not at the address, or lacks the alias %s", config, alias)
		}
	}
}

func TestTheUsersOwnKeepAliveStands(t *testing.T) {
	lacks := func(interval, batch string) bool {
		return Settings{"serveraliveinterval": {interval}, "batchmode": {batch}}.lacksKeepAlive()
	}
	if !lacks("0", "no") || !lacks("300", "yes") || lacks("300", "no") || lacks("15", "yes") {
		t.Error("a default is taken for the user's choice, or the reverse")
	}
}
