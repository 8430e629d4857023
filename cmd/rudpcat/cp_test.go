//go:build unix

package main

import (
	"errors"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"example.com/rudp/internal/sshrig"
)

// A farSide stands in for ssh with a script, and keeps notes in a directory.
type farSide struct {
	t   *testing.T
	dir string
}

// newFarSide returns a stand-in. If port is set, it tells the local side to send
// UDP there alone, and notes the true port.
func newFarSide(t *testing.T, port string) farSide {
	filter := ""
	if port != "" {
		filter = `| { read -r _; read -r greeting; echo; echo "$greeting"; read -r _; read -r reply; echo "$reply" | sed 's/.*"port":\([0-9]*\).*/\1/' > "$notes/port"
			echo; echo "$reply" | sed 's/"port":[0-9]*/"port":` + port + `/'; exec cat; }`
	}
	return farSide{t, files(t, "home/", "", "login", `#!/bin/sh
notes=${0%/*}
case $1 in -*) exit 2 ;; esac
printf "a log-in script's chatter"
cd "$notes/home"
HOME=$notes/home sh -c "echo \$\$ > ../pid; exec $2" `+filter+"\n")}
}

func (f farSide) home() string { return f.dir + "/home" }

func (f farSide) note(name string) string {
	text, _ := os.ReadFile(f.dir + "/" + name)
	return strings.TrimSpace(string(text))
}

func (f farSide) cp(args ...string) *process {
	return rudpcat(f.t, append([]string{"cp", "--udp-host", "127.0.0.1", "--ssh", "sh '" + f.dir + "/login'"}, args...)...)
}

func (f farSide) wantGone() {
	f.t.Helper()
	awaitExit(f.t, f.note("pid"))
}

func awaitExit(t *testing.T, pid string) {
	t.Helper()
	n, err := strconv.Atoi(pid)
	must(t, err)
	eventually(t, "the far side to exit", func() bool {
		stat, _ := os.ReadFile("/proc/" + pid + "/stat")
		return syscall.Kill(n, 0) != nil || strings.Contains(string(stat), ") Z ")
	})
}

func TestCopyBothWays(t *testing.T) {
	t.Parallel()
	const odd = "it's $(touch pwned); * \"é\""
	src, far := files(t, "big", random(2<<20), odd+"/f", "f", "void/", ""), newFarSide(t, "")
	far.cp(src+"/", "me@far:"+odd).exits(0, "sent 2 files").wantOutput("")
	wantSame(t, src, far.home()+"/"+odd)
	far.wantGone()

	back := t.TempDir()
	far.cp("far:~/"+odd, back, "--dry-run", "--exclude", "it*/it*").exits(0).wantOutput(odd + "/\n" + odd + "/big\n" + odd + "/void/\n")
	far.cp("far:", back).exits(0, "received 2 files")
	wantSame(t, far.home(), back)
	far.cp("[::1]:"+odd+"/big", back+"/renamed").exits(0)
	wantSame(t, src+"/big", back+"/renamed")
	far.wantGone()
}

func TestDirectoriesOfFlagsMayStartFromHome(t *testing.T) {
	t.Parallel()
	far := newFarSide(t, "")
	old, src := files(t, "f", "old"), files(t, "f", "newer")
	far.cp("-a", old+"/", "far:mirror").exits(0)
	far.cp("-a", "--backup-dir=~/kept", src+"/", "far:mirror").exits(0)
	wantSame(t, old+"/f", far.home()+"/kept/f")

	far.cp("-a", "--link-dest=~/mirror", src+"/", "far:snapshot").exits(0)
	first, err := os.Stat(far.home() + "/mirror/f")
	must(t, err)
	if second, err := os.Stat(far.home() + "/snapshot/f"); err != nil || !os.SameFile(first, second) {
		t.Errorf("the snapshot has no link to the mirror's file (%v)", err)
	}
}

func TestCopyFailuresAreExplained(t *testing.T) {
	t.Parallel()
	src, far := files(t, "f", "f"), newFarSide(t, "")
	far.cp(src+"/f", "far:", "--remote-path", "/no such/rudpcat").exits(1, "install rudpcat there")
	far.cp(src+"/f", "far:no/such/dir").exits(1, "no/such/dir: no such file")
	far.wantGone()
	far.cp("far:missing", src).exits(exitIncomplete, "missing: no such file")
	far.cp(src+"/missing", "far:").exits(exitIncomplete, "missing: no such file")
	far.cp(src+"/missing", src+"/f", "far:").exits(exitIncomplete, "missing: no such file")
	wantSame(t, src, far.home())
	rudpcat(t, "cp", "--ssh", "/no/ssh", src, "far:").exits(1, "cannot run /no/ssh")
}

func TestFarSideOutlivesAKilledCopyOnlyBriefly(t *testing.T) {
	t.Parallel()
	src, far := files(t, "f", random(20<<20)), newFarSide(t, "")
	cp := far.cp(src+"/f", "far:", "--limit", "500kB", "--timeout", "10m", "--require-udp").start()
	eventually(t, "a partial", func() bool { return partialSize(far.home()) > 0 })
	cp.Process.Kill()
	far.wantGone()
	wantOnlyPartial(t, far.home())
}

func TestCopyFallsBackToSSH(t *testing.T) {
	t.Parallel()
	src, stats := files(t, "d/f", random(2<<20)), t.TempDir()+"/stats"
	blocked := newFarSide(t, portOf(listenUDP(t)))
	blocked.cp(src+"/", "far:", "--require-udp", "--timeout", "500ms").exits(1, "--require-udp", "open UDP port 60000 on far")
	blocked.wantGone()
	blocked.cp(src+"/", "far:", "--stats", stats).exits(0)
	wantSame(t, src, blocked.home())
	blocked.wantGone()
	if via := readStats(t, stats).Via; via != "ssh" {
		t.Errorf("the statistics say via %q", via)
	}
	back := t.TempDir()
	if said := blocked.cp("far:", back, "--no-udp", "-q").exits(0).stderr.String(); said != "" {
		t.Errorf("--no-udp printed %q", said)
	}
	wantSame(t, src, back)
}

// farSideBehindRelay returns a stand-in whose UDP path dies after allowance bytes.
func farSideBehindRelay(t *testing.T, allowance int64) (farSide, *forwarder) {
	farSides := make(chan farSide, 1)
	path := newRelay(t, func() string {
		far := <-farSides
		farSides <- far
		return "127.0.0.1:" + far.note("port")
	}, allowance)
	far := newFarSide(t, portOf(path.front))
	farSides <- far
	return far, path
}

func TestCopyGoesOnOverSSHWhenUDPIsCut(t *testing.T) {
	t.Parallel()
	src, stats := files(t, "f", random(8<<20)), t.TempDir()+"/stats"
	far, _ := farSideBehindRelay(t, 200_000)
	far.cp(src+"/f", "far:", "--limit", "5MB", "--timeout", "1500ms", "--stats", stats).exits(0)
	wantSame(t, src, far.home())
	far.wantGone()
	if s := readStats(t, stats); s.Via != "ssh" || s.Files.Attempts != 1 {
		t.Errorf("the statistics are %+v, %+v", s, s.Files)
	}
}

func TestCopyRetriesThroughAnOutage(t *testing.T) {
	t.Parallel()
	src := files(t, "f", random(4<<20))
	far, path := farSideBehindRelay(t, 2<<20)
	cp := far.cp(src+"/f", "far:", "--retry", "1m", "--timeout", "1500ms", "--require-udp").start()
	eventually(t, "the cut", path.dead)
	first := far.note("pid")
	cp.await("retrying")
	path.restore()
	cp.exits(0, "was there already")
	wantSame(t, src, far.home())
	awaitExit(t, first)
	far.wantGone()
}

func TestCopyRetriesAfterAFarShutdown(t *testing.T) {
	t.Parallel()
	src, far := files(t, "f", random(2<<20)), newFarSide(t, "")
	cp := far.cp(src+"/f", "far:", "--retry", "1m", "--limit", "1MB").start()
	eventually(t, "a partial", func() bool { return partialSize(far.home()) > 0 })
	pid, err := strconv.Atoi(far.note("pid"))
	must(t, err)
	must(t, syscall.Kill(pid, syscall.SIGTERM))
	cp.exits(0, "SIGTERM; retrying")
	wantSame(t, src, far.home())
}

// startSSHD serves OpenSSH on loopback. It returns an ssh command that knows the server as
// "far", and asks for a terminal, as some users' configurations do.
func startSSHD(t *testing.T) (ssh string) {
	if !sshrig.Available() {
		t.Skip("OpenSSH's sshd cannot run here")
	}
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	rig, err := sshrig.Serve(t.TempDir(), listener)
	must(t, err)
	config, err := os.ReadFile(rig.Config())
	must(t, err)
	must(t, os.WriteFile(rig.Config(), append(config, "RequestTTY force\n"...), 0o600))
	ssh = "ssh -F " + rig.Config()
	if out, err := exec.Command("sh", "-c", ssh+" -T far true").CombinedOutput(); err != nil {
		t.Skipf("sshd does not let this user in: %s", out)
	}
	return ssh
}

func TestCopyThroughOpenSSH(t *testing.T) {
	t.Parallel()
	ssh := startSSHD(t)
	src := files(t, "big", random(3<<20), "d/$HOME `id`", "text")

	// cp runs with wrappers that note the process IDs of ssh and of the far side.
	cp := func(t *testing.T, args ...string) (*process, farSide) {
		notes := files(t,
			"ssh", "#!/bin/sh\ncase $* in *-G*) ;; *) echo $$ >> \"${0%/*}/ssh-pid\"; esac\nexec "+ssh+` "$@"`,
			"far side", "#!/bin/sh\necho $$ > \"${0%/*}/pid\"\nexec "+program+` "$@"`)
		return rudpcat(t, append([]string{"cp", "--ssh", notes + "/ssh", "--remote-path", notes + "/far side"}, args...)...), farSide{t, notes}
	}
	succeeds := func(t *testing.T, says string, args ...string) {
		p, far := cp(t, args...)
		p.exits(0, says)
		far.wantGone()
	}

	t.Run("up and down", func(t *testing.T) {
		there, back := t.TempDir()+"/a b", t.TempDir()
		succeeds(t, "sent 2 files", src+"/", "far:"+there, "--require-udp")
		succeeds(t, "received 2 files", "far:"+there+"/", back, "--require-udp", "--cc", "aimd")
		wantSame(t, src, back)
	})
	t.Run("with no free UDP port", func(t *testing.T) {
		back := t.TempDir()
		succeeds(t, "going on over ssh", "far:"+src+"/", back, "--port", portOf(listenUDP(t)))
		wantSame(t, src, back)
	})
	t.Run("losing ssh", func(t *testing.T) {
		back := t.TempDir()
		p, far := cp(t, "far:"+src+"/", back, "--limit", "2MB", "--require-udp")
		p.start()
		eventually(t, "a partial", func() bool { return partialSize(back) > 0 || !p.running() })
		pid, err := strconv.Atoi(strings.Fields(far.note("ssh-pid"))[0])
		must(t, err)
		err = syscall.Kill(pid, syscall.SIGKILL)
		if !errors.Is(err, syscall.ESRCH) { // ssh carries nothing by now, and may have ended by itself
			must(t, err)
		}
		p.exits(0)
		wantSame(t, src, back)
		far.wantGone()
	})
	t.Run("interrupted", func(t *testing.T) {
		there := t.TempDir()
		p, far := cp(t, src+"/big", "far:"+there, "--limit", "200kB", "--timeout", "10m")
		p.start()
		eventually(t, "a partial", func() bool { return partialSize(there) > 0 })
		p.Process.Signal(os.Interrupt)
		p.exits(1, "interrupted")
		far.wantGone()
		wantOnlyPartial(t, there)
	})
	t.Run("refused", func(t *testing.T) {
		p, _ := cp(t, src, "no-such-user@far:", "--retry", "1h")
		p.exits(1, "cannot log in", "Permission denied")
	})
}
