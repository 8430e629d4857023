//go:build unix

package login

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/apptest"
	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/remote"
	"example.com/rudp/transport"
)

// TestMain makes the test binary a far command that echoes.
func TestMain(m *testing.M) {
	if os.Args[len(os.Args)-1] != "echo-server" {
		os.Setenv("GORACE", "atexit_sleep_ms=0")
		os.Unsetenv("SSH_CONNECTION")
		os.Exit(m.Run())
	}
	signal.Ignore(syscall.SIGPIPE)
	in, out := io.Reader(os.Stdin), io.Writer(os.Stdout)
	if os.Getenv("CUT") != "" {
		cut := new(cutInHandshake)
		in, out = cut, cut
	}
	near, err := Accept(context.Background(), in, out, "echo-server", new(remote.Request), func(*transport.Config) error {
		os.ReadFile(os.Getenv("HOLD"))
		if reason := os.Getenv("REFUSE"); reason != "" {
			return errors.New(reason)
		}
		return nil
	})
	if err != nil {
		os.Exit(1)
	}
	if os.Getenv("HOLD") != "" {
		near.Read(make([]byte, 1))
		fmt.Fprintln(near, "early:", near.Early())
	}
	io.Copy(struct{ io.Writer }{near}, struct{ io.Reader }{near})
	near.Release()
}

// A cutInHandshake is standard input and output. It loses all input once the far end has answered the first flight.
type cutInHandshake struct{ writes atomic.Int32 }

func (c *cutInHandshake) Write(p []byte) (int, error) {
	c.writes.Add(1)
	return os.Stdout.Write(p)
}

func (c *cutInHandshake) Read(p []byte) (int, error) {
	const greetingAndReply = 2
	for {
		if n, err := os.Stdin.Read(p); err != nil || c.writes.Load() <= greetingAndReply {
			return n, err
		}
	}
}

// A machine is this one, behind an ssh that is a script, and a process apart from the far command.
type machine struct {
	Client
	t   *testing.T
	dir string
	log apptest.Log
}

// newMachine has an ssh that first runs before, with its options in $* and the count of earlier log-ins in $n.
func newMachine(t *testing.T, mode remote.UDPMode, before string) *machine {
	t.Parallel()
	m := &machine{t: t, dir: t.TempDir()}
	script := `case $1 in -V) echo OpenSSH_; exit ;; -G) printf 'hostname 127.0.0.1\nport 22\n'; cat "$0/settings" 2>/dev/null; exit 0 ;; esac
		cd "$0" || exit; touch logins; n=$(($(wc -l <logins))); echo "$*" >>logins; ` + before + `
		for command; do :; done; exec 3<&0; sh -c "echo \$\$ >>pids; exec $command" <&3 & wait $!`
	m.Client = Client{UDP: mode, UDPHost: "127.0.0.1", Settings: peer.Settings{Timeout: time.Minute}, Console: &m.log, SSH: remote.SSH{
		Command: []string{"sh", "-c", script, m.dir}, Login: remote.Login{Host: "far"}, Program: apptest.Must(os.Executable()), Subcommand: "echo-server",
	}}
	return m
}

func (m *machine) tryConnect() (*Conn, error) {
	conn, err := m.Connect(m.t.Context(), new(remote.Request), apptest.Must(m.Settings.Config()))
	if err != nil {
		return nil, err
	}
	m.t.Cleanup(func() {
		conn.Abort(peer.ResetFinished, "")
		conn.Release()
	})
	return conn, Explain(conn.WaitHandshake(m.t.Context()))
}

func (m *machine) connect() *Conn {
	m.t.Helper()
	conn, err := m.tryConnect()
	if err != nil {
		m.t.Fatal(err)
	}
	m.wantEcho(conn)
	return conn
}

func (m *machine) wantEcho(conn *Conn) {
	m.t.Helper()
	sent := bytes.Repeat([]byte("echo"), 50_000)
	go conn.Write(sent)
	got := make([]byte, len(sent))
	if _, err := io.ReadFull(conn, got); err != nil || !bytes.Equal(got, sent) {
		m.t.Fatalf("no echo: %v, %v", err, conn.Lost())
	}
}

func (m *machine) awaitUDP(conn *Conn) {
	m.t.Helper()
	if !peer.AwaitPathsFor(m.t.Context(), conn.Conn, time.Minute, udpWorks) {
		m.t.Fatal("it stays on ssh")
	}
}

func (m *machine) lines(name string) []string {
	text, _ := os.ReadFile(m.dir + "/" + name)
	return strings.Split(strings.TrimSpace(string(text)), "\n")
}

// signal reaches the far command of the nth log-in that has run one.
func (m *machine) signal(n int, s syscall.Signal) {
	syscall.Kill(apptest.Must(strconv.Atoi(m.lines("pids")[n])), s)
}

func breakSSH(conn *Conn) { conn.ssh.Load().session.Stop() }

func TestNoNewLoginWhileUDPPasses(t *testing.T) {
	m := newMachine(t, remote.UDPAuto, "")
	conn := m.connect()
	m.awaitUDP(conn)
	breakSSH(conn)
	m.wantEcho(conn)
	if len(m.lines("logins")) != 1 {
		t.Errorf("the log-ins were %q", m.lines("logins"))
	}
}

func TestACutInTheHandshakeCostsOneFurtherLogin(t *testing.T) {
	m := newMachine(t, remote.UDPOff, `[ $n != 0 ] || export CUT=1`)
	conn := apptest.Must(m.tryConnect())
	breakSSH(conn)
	<-conn.Done()
	if !errors.Is(conn.Lost(), errFarEnded) || len(m.lines("logins")) != 2 {
		t.Errorf("got %v after the log-ins %q", conn.Lost(), m.lines("logins"))
	}
}

func TestASilentHandshakeIsBlamedOnSSH(t *testing.T) {
	cause := &peer.DialError{Err: transport.ErrHandshakeTimeout}
	if err := Explain(cause); strings.Contains(peer.Describe(err), "UDP") || !errors.Is(err, cause) {
		t.Errorf("got %q, or lost the cause that is worth a retry", peer.Describe(err))
	}
}

func TestFirstDataCostsNoRoundTrip(t *testing.T) {
	m := newMachine(t, remote.UDPOff, `export HOLD=$PWD/hold`)
	syscall.Mkfifo(m.dir+"/hold", 0o600)
	conn, err := m.Connect(t.Context(), new(remote.Request), apptest.Must(m.Settings.Config()))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Release()
	defer conn.Abort(peer.ResetFinished, "")
	io.WriteString(conn, "?")
	os.WriteFile(m.dir+"/hold", nil, 0) // only now may the far end reply
	if answer, err := bufio.NewReader(conn).ReadString('\n'); answer != "early: true\n" {
		t.Errorf("got %q, %v", answer, err)
	}
}

func TestConnectionOverSSHAloneRejoins(t *testing.T) {
	m := newMachine(t, remote.UDPOff, "")
	conn := m.connect()
	breakSSH(conn)
	m.wantEcho(conn)
	m.signal(1, syscall.SIGSTOP) // the next falls silent, as at a new address
	defer m.signal(1, syscall.SIGKILL)
	m.wantEcho(conn)
	if last := m.lines("logins")[1]; !strings.Contains(last, "ControlPath=none") || !strings.Contains(last, "BatchMode=yes") {
		t.Errorf("it logged in again with %q", last)
	}

	m.signal(0, syscall.SIGKILL)
	<-conn.Done()
	if conn.Lost() != errFarEnded {
		t.Errorf("with the far command gone: %v, %v", conn.Err(), conn.Lost())
	}
}

func TestRejoinPromptsOnlyWithTheTerminalFree(t *testing.T) {
	m := newMachine(t, remote.UDPOff, `case $* in *BatchMode*) echo 'Permission denied (password).' >&2; exit 255 ;; esac; test $n = 0 || test -e free || exit 9`)
	var allowed atomic.Bool
	allowed.Store(true)
	m.Prompt = func(logIn func()) {
		if allowed.Load() {
			os.WriteFile(m.dir+"/free", nil, 0o600)
			logIn()
		}
	}
	conn := m.connect()
	breakSSH(conn)
	m.wantEcho(conn)

	allowed.Store(false)
	breakSSH(conn)
	<-conn.Done()
	if !remote.Refused(conn.Lost()) || len(m.lines("logins")) != 4 {
		t.Errorf("got %v after %q", conn.Lost(), m.lines("logins"))
	}
}

func TestRejoinLooksPastAnotherMachineOfTheSameName(t *testing.T) {
	m := newMachine(t, remote.UDPOff, `test $n = 1 && { printf '\nrudpcat-greeting {"version":2,"command":"echo-server"}\nrudpcat-reply {"gone":true,"machine":{"name":"twin"}}\n'; exec cat >/dev/null; }`)
	conn := m.connect()
	breakSSH(conn)
	m.wantEcho(conn)
}

func TestRequiredUDPSendsNoDataOverSSH(t *testing.T) {
	m := newMachine(t, remote.UDPRequired, "")
	for _, p := range m.connect().Paths() {
		if !overUDP(p) && (p.State != transport.PathClosed || p.BytesSent+p.BytesReceived > 0) {
			t.Errorf("ssh is left as %+v", p)
		}
	}
}

func freePort() uint16 {
	socket := apptest.Must(net.ListenUDP("udp", nil))
	defer socket.Close()
	return socket.LocalAddr().(*net.UDPAddr).AddrPort().Port()
}

func TestAPortIsTakenOnlyFromASessionWhoseClientIsSilent(t *testing.T) {
	m := newMachine(t, remote.UDPRequired, "")
	port := freePort()
	m.Ports = remote.Ports{First: port, Last: port}
	first := m.connect()
	if _, err := m.tryConnect(); err == nil || !strings.Contains(err.Error(), "choose another --port") {
		t.Errorf("beside a live session: %v", err)
	}
	m.wantEcho(first)
	closeLinks(first.links) // it loses power
	m.connect()
}

func TestRefusalReachesTheNearEnd(t *testing.T) {
	if _, err := newMachine(t, remote.UDPAuto, `export REFUSE="not today"`).tryConnect(); err == nil || !strings.Contains(err.Error(), "not today") {
		t.Errorf("got %v", err)
	}
}

func TestUDPDoesNotGoRoundAProxy(t *testing.T) {
	m := newMachine(t, remote.UDPAuto, "")
	os.WriteFile(m.dir+"/settings", []byte("proxyjump gate\n"), 0o600)
	m.UDPHost = ""
	if conn := m.connect(); conn.ssh.Load().session.Reply.Port != 0 || len(m.log.Lines()) != 1 {
		t.Errorf("the reply is %+v, and it said %q", conn.ssh.Load().session.Reply, m.log.Lines())
	}
	m.UDP, m.Direct = remote.UDPAuto, true
	m.awaitUDP(m.connect())
}

func TestUDPLeavesByTheAddressToWhichSSHIsBound(t *testing.T) {
	m := newMachine(t, remote.UDPAuto, "")
	os.WriteFile(m.dir+"/settings", []byte("bindaddress 127.0.0.1\n"), 0o600)
	conn := m.connect()
	m.awaitUDP(conn)
	if local := conn.links[0].Socket.LocalAddr(); !strings.HasPrefix(local.String(), "127.0.0.1:") {
		t.Errorf("its socket is on %v", local)
	}
}

func TestWhereUDPGoes(t *testing.T) {
	parse := func(list string) (addresses []netip.AddrPort) {
		for text := range strings.FieldsSeq(list) {
			addresses = append(addresses, netip.AddrPortFrom(netip.MustParseAddr(text), 7))
		}
		return addresses
	}
	towards := func(ip netip.Addr) string {
		if ip.String() == "10.8.0.1" {
			return "vpn"
		}
		return "wifi"
	}
	const announced = "10.0.0.2 10.8.0.1 127.0.0.1 224.0.0.1 fd00::2"
	for _, c := range []struct {
		seen   string
		family peer.Family
		want   string
	}{
		{"192.0.2.1", peer.AnyFamily, "192.0.2.1 10.0.0.2 fd00::2"},
		{"192.0.2.1 2001:db8::1", peer.IPv6, "2001:db8::1 fd00::2"},
		{"10.8.0.1", peer.AnyFamily, "10.8.0.1"},
		{"127.0.0.1", peer.IPv4, "127.0.0.1 10.0.0.2 10.8.0.1"},
	} {
		var filter routeFilter
		got := slices.DeleteFunc(candidates(parse(c.seen), parse(announced), c.family), func(a netip.AddrPort) bool {
			return !filter.allows(a.Addr(), parse(c.seen), towards)
		})
		if !slices.Equal(got, parse(c.want)) {
			t.Errorf("%+v: got %v", c, got)
		}
	}

	var filter routeFilter
	public, inner := netip.MustParseAddr("192.0.2.1"), parse("10.8.0.1")
	if filter.allows(public, inner, towards) || filter.allows(public, inner, func(netip.Addr) string { return "wifi" }) {
		t.Error("UDP goes round the VPN, while that is up or once it is down")
	}
}

// A path of the far end's would not follow the near end's routes.
func TestOnlyTheNearEndsPathsLast(t *testing.T) {
	m := newMachine(t, remote.UDPAuto, `export SSH_CONNECTION='127.0.0.1 1 127.0.0.1 22'`)
	m.UDPHost = ""
	m.SSH.Family = peer.IPv4
	conn := m.connect()
	m.awaitUDP(conn)
	onlyOwn := func(paths []transport.Path) bool {
		return !slices.ContainsFunc(paths, func(p transport.Path) bool { return overUDP(p) && !nearOpened(p.ID) && p.State != transport.PathClosed })
	}
	if !peer.AwaitPathsFor(t.Context(), conn.Conn, 10*time.Second, onlyOwn) {
		t.Errorf("the paths are %+v", conn.Paths())
	}
}

func TestANamedInterfaceRulesOutDataOverSSH(t *testing.T) {
	m := newMachine(t, remote.UDPAuto, "")
	m.Links.Use = []string{"wlan0"}
	if err := m.chooseMode(t.Context()); err != nil || m.UDP != remote.UDPRequired {
		t.Errorf("the mode is %q; %v", m.UDP, err)
	}
}

func TestOnlyTheInterfaceThatSSHUsesIsOnTheWay(t *testing.T) {
	onTheWay := interfaceFilter([]netip.AddrPort{netip.MustParseAddrPort("192.0.2.1:7")}, func(netip.Addr) string { return "wifi" })
	if !onTheWay("wifi") || onTheWay("phone") || !interfaceFilter(nil, nil)("phone") {
		t.Error("the filter passes the wrong interfaces")
	}
}

func TestAWrappersStatusDoesNotEndAConnectionThatWorks(t *testing.T) {
	m := newMachine(t, remote.UDPAuto, `echo $$ >wrapper; trap 'exit 137' USR1`)
	conn := m.connect()
	m.awaitUDP(conn)
	syscall.Kill(apptest.Must(strconv.Atoi(m.lines("wrapper")[0])), syscall.SIGUSR1)
	if !conn.ssh.Load().session.FarExits(t.Context()) {
		t.Fatal("the wrapper's status was not taken for the far command's")
	}
	time.Sleep(2 * lastWords)
	m.wantEcho(conn)
}

func TestAShortCopyBlamesUDPOnlyIfThatHadItsChance(t *testing.T) {
	udp := func(silence, rtt time.Duration) transport.Path {
		return transport.Path{PathStats: transport.PathStats{RTT: rtt}, Local: new(net.UDPAddr), Silence: silence}
	}
	const rtt = 100 * time.Millisecond
	if !neverGotThrough([]transport.Path{udp(time.Second, 0)}, rtt) {
		t.Error("a second without an answer goes unsaid")
	}
	if neverGotThrough([]transport.Path{udp(5*rtt, 0)}, rtt) || neverGotThrough([]transport.Path{udp(time.Second, 0), udp(0, rtt)}, rtt) {
		t.Error("UDP is blamed though it had no time, or was answered")
	}
}

func TestAnSSHThatTheRoutesHaveLeftIsReplacedIfUDPCannotFollow(t *testing.T) {
	m := newMachine(t, remote.UDPAuto, "")
	conn := m.connect()
	closeLinks(conn.links)
	conn.SetPathRole(0, transport.PathStandby)
	replaced := func(paths []transport.Path) bool { return onlySSHWorks(paths) && !onlyStandbySSHWorks(paths) }
	if !peer.AwaitPathsFor(t.Context(), conn.Conn, 20*time.Second, replaced) || len(m.lines("logins")) != 2 {
		t.Errorf("the paths are %+v, after %q", conn.Paths(), m.lines("logins"))
	}
	m.wantEcho(conn)
}

func TestTheFarEndProbesEachLinksPortAtTheAddressOfSSH(t *testing.T) {
	socket := apptest.Must(net.ListenPacket("udp4", "127.0.0.1:0"))
	defer socket.Close()
	f := &finder{links: []link{{Socket: socket}}}
	f.seen.Store(&[]netip.AddrPort{netip.MustParseAddrPort("192.0.2.1:1")})
	paths, _ := f.offer([]netip.AddrPort{netip.MustParseAddrPort("10.0.0.2:1"), netip.MustParseAddrPort("10.0.1.2:2")})
	if !slices.ContainsFunc(paths, func(p transport.PathConfig) bool { return p.Remote.String() == "192.0.2.1:2" }) {
		t.Errorf("it offers %v", paths)
	}
}

func TestWithRequiredUDPANewLoginCarriesOnlyAddresses(t *testing.T) {
	m := newMachine(t, remote.UDPRequired, `[ $n = 0 ] || export SSH_CONNECTION='127.0.0.2 1 127.0.0.1 22'`)
	conn := m.connect()
	closeLinks(conn.links)
	moved, err := net.ListenPacket("udp4", peer.JoinAddress("127.0.0.2", portOf(conn.links[0])))
	if err != nil {
		t.Skip(err)
	}
	defer moved.Close()
	moved.SetReadDeadline(time.Now().Add(20 * time.Second))
	if _, _, err := moved.ReadFrom(make([]byte, 2000)); err != nil {
		t.Fatalf("the new address is not probed: %v", err)
	}
	time.Sleep(silence + time.Second)
	if len(m.lines("logins")) != 2 || peer.Reachable(conn.Paths()) || conn.Err() != nil {
		t.Errorf("after %q: %v, and the paths are %+v", m.lines("logins"), conn.Err(), conn.Paths())
	}
}

func TestSSHWatchesTheFirstLoginForSilence(t *testing.T) {
	m := newMachine(t, remote.UDPOff, "")
	os.WriteFile(m.dir+"/settings", []byte("serveraliveinterval 0\n"), 0o600)
	m.Settings.Outage = time.Hour
	conn := m.connect()
	breakSSH(conn)
	m.wantEcho(conn)
	if logins := m.lines("logins"); !strings.Contains(logins[0], "ServerAliveInterval=600 ") || strings.Contains(logins[1], "ServerAlive") {
		t.Errorf("the log-ins were %q", logins)
	}
}
