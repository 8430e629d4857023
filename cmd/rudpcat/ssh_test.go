//go:build unix

package main

import (
	"io"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/term"
)

// newShellSide returns a stand-in for OpenSSH, whose configuration the real one reads. It
// notes its own process ID, and each log-in. The far command outlives it, as it would sshd.
func newShellSide(t *testing.T) farSide {
	if _, err := exec.LookPath("ssh"); err != nil {
		t.Skip("OpenSSH is not installed")
	}
	return farSide{t, files(t, "home/.hushlogin", "", "login", `#!/bin/sh
notes=${0%/*}
case $1 in -V|-G) exec ssh -F none "$@" ;; esac
for command; do :; done
case $* in *ssh-server*) echo ours >>"$notes/logins" ;; *) echo plain >>"$notes/logins" ;; esac
echo $$ >"$notes/ssh-pid"
cd "$notes/home"
exec 3<&0
test -z "$HOLD_INPUT" || { { cat; while kill -0 $(cat ../pid); do sleep 0.2; done; } 2>/dev/null | HOME=$PWD SHELL=/bin/sh sh -c "$command"; exit; }
HOME=$notes/home SHELL=/bin/sh PATH=${FAR_PATH:-$PATH} sh -c "$command" <&3 &
wait $!
`)}
}

func (f farSide) ssh(args ...string) *process {
	return rudpcat(f.t, append([]string{"ssh", "--ssh", f.dir + "/login", "--udp-host", "127.0.0.1"}, args...)...)
}

func (f farSide) wantLogins(want string) {
	f.t.Helper()
	if got := strings.Join(strings.Fields(f.note("logins")), " "); got != want {
		f.t.Errorf("the log-ins were %q, want %q", got, want)
	}
}

func (p *process) awaitOutput(text string) {
	p.t.Helper()
	eventually(p.t, text, func() bool { return strings.Contains(p.stdout.String(), text) || !p.running() })
}

func TestSSHRunsACommand(t *testing.T) {
	t.Parallel()
	far, data := newShellSide(t), random(1<<20)
	p := far.ssh("far", "cat;", "echo", "'a  \xff'", ">&2; exit 7").withInput(data).exits(7)
	p.wantOutput(data)
	if said := p.stderr.String(); said != "a  \xff\n" {
		t.Errorf("standard error has %q", said)
	}
	far.wantLogins("ours")
	far.ssh("far", "kill -9 $$").exits(255)
	command(t, "sh", "-c", `rudpcat ssh --ssh "$0" --no-udp far yes | head -n 1`, far.dir+"/login").exits(0).wantOutput("y\n")
}

func TestSSHUnderItsOwnNameLeavesAHostWithoutRudpcatToPlainSSH(t *testing.T) {
	t.Parallel()
	far := newShellSide(t)
	must(t, os.Symlink(program, far.dir+"/"+sshProgram))
	p := command(t, far.dir+"/"+sshProgram, "--ssh", far.dir+"/login", "--no-udp", "far", "cat; exit 3")
	p.withEnv("FAR_PATH=/usr/bin:/bin").withInput("whole").exits(3).wantOutput("whole")
	far.wantLogins("ours plain")
}

func TestSSHForwardsBesideACommand(t *testing.T) {
	t.Parallel()
	far, target := newShellSide(t), upperService(t)
	p := far.ssh("-R", "0:"+target, "-L", target+":h:1", "far", "cat")
	input := p.openInput()
	wantUpper(t, "127.0.0.1:"+p.start().await(`Allocated port (\d+)`)[1])
	input.Close()
	p.exits(0, "in use")
	far.ssh("-oExitOnForwardFailure=yes", "-R", target+":h:1", "far", "echo ran").exits(255, "in use").wantOutput("")
	far.ssh("-W", target, "far").withInput("hello").exits(0).wantOutput("HELLO")
}

func TestSSHOutlivesItsLoginAndHangsUpWhenItsClientIsGone(t *testing.T) {
	t.Parallel()
	far := newShellSide(t)
	p := far.ssh("--no-udp", "far", "echo $$ >../pid; cat; touch took-it-for-whole")
	input := p.openInput()
	io.WriteString(input, "before ")
	p.start().awaitOutput("before ")
	pid, err := strconv.Atoi(far.note("ssh-pid"))
	must(t, err)
	must(t, syscall.Kill(pid, syscall.SIGKILL))
	io.WriteString(input, "after")
	p.awaitOutput("before after")
	p.Process.Signal(syscall.SIGTERM)
	p.exits(255).wantOutput("before after")
	far.wantGone()
	if _, err := os.Stat(far.home() + "/took-it-for-whole"); err == nil {
		t.Error("the command saw an end of its input")
	}
}

func TestSSHEndsTheShellOfAClientThatVanishedAtTheNextLogin(t *testing.T) {
	t.Parallel()
	far, cache := newShellSide(t), "XDG_CACHE_HOME="+t.TempDir()
	p := far.ssh("--no-udp", "-tt", "far", "echo $$ >../pid; echo ready; cat").withEnv(cache).withEnv("HOLD_INPUT=1")
	p.openInput()
	p.start().awaitOutput("ready")
	p.Process.Kill()
	far.ssh("--no-udp", "far", "true").withEnv(cache).exits(0)
	far.wantGone()
}

func TestSSHOnATerminal(t *testing.T) {
	t.Parallel()
	far := newShellSide(t)
	master, terminal, err := pty.Open()
	must(t, err)
	defer master.Close()
	defer terminal.Close()
	must(t, pty.Setsize(master, &pty.Winsize{Rows: 11, Cols: 77}))
	stty := command(t, "stty", "intr", "^G")
	stty.Stdin = terminal
	stty.exits(0)
	before, err := term.GetState(int(terminal.Fd()))
	must(t, err)

	p := far.ssh("-t", "far", `echo $$ >../pid; trap 'stty size' WINCH; trap 'echo signalled' INT; echo $TERM; stty size; while :; do sleep 0.05; done`)
	p.withEnv("TERM=test-type").Stdin = terminal
	p.start().awaitOutput("test-type\r\n11 77\r\n")
	must(t, pty.Setsize(master, &pty.Winsize{Rows: 12, Cols: 78}))
	p.Process.Signal(syscall.SIGWINCH)
	p.awaitOutput("12 78")
	io.WriteString(master, "\a")
	p.awaitOutput("signalled")
	io.WriteString(master, "\r~.")
	p.exits(255, "ended from the keyboard")
	far.wantGone()
	if after, _ := term.GetState(int(terminal.Fd())); *after != *before {
		t.Error("the terminal was not restored")
	}

	p = far.ssh("-tt", "far", "trap '' HUP; sleep 600 & echo $! >../pid; seq 30000; exit 4").exits(4)
	if !strings.HasSuffix(p.stdout.String(), "\r\n30000\r\n") {
		t.Error("the last of the output is missing")
	}
	if job, err := strconv.Atoi(far.note("pid")); err == nil {
		syscall.Kill(job, syscall.SIGKILL)
	}
}

func TestSSHLeavesTheTerminalToTheShellWhileSuspendedAndAfterAFailure(t *testing.T) {
	t.Parallel()
	master, terminal, err := pty.Open()
	must(t, err)
	defer master.Close()
	defer terminal.Close()
	var shown buffer
	go io.Copy(&shown, master)
	state := func() term.State {
		s, err := term.GetState(int(terminal.Fd()))
		must(t, err)
		return *s
	}
	cooked := state()
	p := newShellSide(t).ssh("-t", "far", `printf '\033[?1000hready'; cat`)
	p.Stdin, p.Stdout = terminal, terminal
	p.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // a job, which SIGTSTP can stop
	p.start()
	eventually(t, "the command", func() bool { return strings.Contains(shown.String(), "ready") })
	for range 20 {
		io.WriteString(master, "~\x1a")
		eventually(t, "the job to stop", func() bool {
			pid, _ := syscall.Wait4(p.Process.Pid, nil, syscall.WUNTRACED|syscall.WNOHANG, nil)
			return pid > 0
		})
		if state() != cooked {
			t.Fatal("the job stopped with the terminal raw")
		}
		p.Process.Signal(syscall.SIGCONT)
		eventually(t, "a raw terminal", func() bool { return state() != cooked })
	}
	p.Process.Signal(syscall.SIGSTOP)
	syscall.Wait4(p.Process.Pid, nil, syscall.WUNTRACED, nil)
	must(t, term.Restore(int(terminal.Fd()), &cooked)) // as the user's shell does
	p.Process.Signal(syscall.SIGCONT)
	eventually(t, "a raw terminal after SIGSTOP", func() bool { return state() != cooked })
	io.WriteString(master, "~.")
	p.exits(255)
	eventually(t, "the end of mouse reports", func() bool { return strings.Contains(shown.String(), "\x1b[?1000l") })
}

func TestSSHThatRequiresUDPFailsOnAHostWithoutRudpcat(t *testing.T) {
	t.Parallel()
	far := newShellSide(t)
	far.ssh("--require-udp", "far", "echo ran").withEnv("FAR_PATH=/usr/bin:/bin").exits(255, "--require-udp").wantOutput("")
	far.ssh("--require-udp", "-X", "far", "echo ran").exits(255, "--require-udp").wantOutput("")
	far.wantLogins("ours")
}

func TestSSHThroughOpenSSH(t *testing.T) {
	t.Parallel()
	options := append(strings.Fields(startSSHD(t)), "--remote-path", program, "-T", "far")
	p := rudpcat(t, append(options, `echo "$SHLVL"; ps -o args= -p $PPID`)...)
	p.openInput()
	p.exits(0)
	plain := command(t, "ssh", options[1], options[2], "-T", "far", `echo "$SHLVL"`).exits(0)
	if got := p.stdout.String(); !strings.HasPrefix(got, plain.stdout.String()) || !strings.Contains(got, "ssh-server") {
		t.Errorf("got %q, and from ssh %q", got, &plain.stdout)
	}
}

// A service's two outputs are often one socket.
func TestSSHKeepsErrorsThatFollowTheEndOfOutput(t *testing.T) {
	t.Parallel()
	ends, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	must(t, err)
	syscall.CloseOnExec(ends[0])
	syscall.CloseOnExec(ends[1])
	ours, theirs := os.NewFile(uintptr(ends[0]), "ours"), os.NewFile(uintptr(ends[1]), "theirs")
	defer ours.Close()
	defer theirs.Close()
	p := newShellSide(t).ssh("far", "exec >&-; sleep 0.2; echo late >&2")
	p.Stdout, p.Stderr = theirs, theirs
	p.exits(0)
	syscall.Shutdown(ends[1], syscall.SHUT_WR)
	if got, _ := io.ReadAll(ours); string(got) != "late\n" {
		t.Errorf("got %q", got)
	}
}
