//go:build unix

package tunnel

import (
	"context"
	"crypto/ed25519"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"runtime"
	"strconv"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"example.com/rudp/netsim"
)

// socketDir has a short name, as a socket's must be.
func socketDir(t *testing.T) string {
	dir := must(os.MkdirTemp("", "s"))
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

func TestUnixSocketsAtEitherEnd(t *testing.T) {
	r, dir := openRig(t), socketDir(t)
	stale := must(net.ListenUnix("unix", &net.UnixAddr{Name: dir + "/L"}))
	stale.SetUnlinkOnClose(false)
	stale.Close()
	u := r.start("R 0:"+dir+"/L", "L "+dir+"/L:"+dir+"/R", "R "+dir+"/R:"+serveTCP(t, echoAtEnd))
	wantEcho(t, dial(t, u.log.await(t, "forwarding", 1)[2]), 100_000)
	for _, name := range []string{"/L", "/R"} {
		if mode := must(os.Stat(dir + name)).Mode().Perm(); mode != privateSocket {
			t.Errorf("%s has the mode %v", name, mode)
		}
	}
	os.WriteFile(dir+"/file", nil, 0o600)
	wantError(t, <-r.start("L "+dir+"/file:localhost:1").ended, "in use")
	wantError(t, <-r.start("L "+dir+"/L:localhost:1").ended, "in use")
}

func TestAServiceUsesOnlyTheSocketsThatItAllows(t *testing.T) {
	t.Parallel()
	dir := socketDir(t)
	r := newRig(t, netsim.Link{}, &Server{Dial: rules(dir+"/a", "*:*"), Listen: rules("127.0.0.1:*")})
	r.forward("L 0:" + dir + "/a")
	wantError(t, <-r.start("L 0:"+dir+"/a/../b").ended, "needs --allow "+dir)
	wantError(t, <-r.start("R "+dir+"/c:localhost:1").ended, "needs --allow-listen "+dir)
	u := r.client()
	u.Forwards = []Forward{AgentForward(dir + "/agent")}
	wantError(t, u.Run(t.Context()), "may not listen")
}

func TestAPortThatIsTakenOnOneAddressIsAnError(t *testing.T) {
	r := openRig(t)
	holder, err := net.Listen("tcp", "[::1]:0")
	if err != nil {
		t.Skip("no IPv6: ", err)
	}
	defer holder.Close()
	port := strconv.Itoa(holder.Addr().(*net.TCPAddr).Port)
	for _, kind := range []string{"L ", "R "} {
		wantError(t, <-r.start(kind+port+":localhost:1").ended, "in use")
	}
}

func wantUDPEcho(t *testing.T, address string) {
	t.Helper()
	conn := must(net.Dial("udp", address))
	defer conn.Close()
	conn.SetDeadline(time.Now().Add(20 * time.Second))
	conn.Write([]byte("x"))
	if n, err := conn.Read(make([]byte, 2)); n != 1 || err != nil {
		t.Errorf("%s answered with %d bytes: %v", address, n, err)
	}
}

func TestUDPTriesEachAddressOfItsTarget(t *testing.T) {
	r := openRig(t)
	_, address := r.forward("L 0:localhost:" + serveUDP(t, "[::1]:0") + "/udp")
	wantUDPEcho(t, address)

	u, address := r.forward("L 0:nowhere.test:1/udp")
	conn := must(net.Dial("udp", address))
	defer conn.Close()
	conn.Write(nil)
	r.log.await(t, "cannot send to nowhere.test:1", 1)
	if len(u.ended) > 0 {
		t.Errorf("a name that is unknown for now ended the tunnel: %v", <-u.ended)
	}
}

func TestUDPAnswersFromTheAddressThatWasCalled(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("loopback has one address")
	}
	_, address := openRig(t).forward("R *:0:127.0.0.1:" + serveUDP(t, "127.0.0.1:0") + "/udp")
	_, port, _ := net.SplitHostPort(address)
	wantUDPEcho(t, "127.0.0.2:"+port)
}

func TestAWaitingUDPFlowHoldsNoBuffer(t *testing.T) {
	const flows = 200
	answered := make(chan struct{}, flows)
	target := netip.MustParseAddrPort("127.0.0.1:" + serveUDP(t, "127.0.0.1:0"))
	d := &udpDialer{
		ctx: t.Context(), send: func([]byte) { answered <- struct{}{} },
		resolve: func() ([]netip.AddrPort, error) { return []netip.AddrPort{target}, nil },
	}
	heap := func() int64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	before := heap()
	for id := range flowID(flows) {
		d.deliver(id, []byte("query"))
		<-answered
	}
	if each := (heap() - before) / flows; each > 8<<10 {
		t.Errorf("each flow holds %d bytes", each)
	}
}

// A leaver has ended its data, and goes away when it is told to.
type leaver struct {
	sink
	gone atomic.Bool
}

func (l *leaver) Gone() bool { return l.gone.Load() }

// A mute is a target that never answers or closes.
type mute struct{ echoer }

func (mute) CloseWrite() error { return nil }

func TestAConnectionWhoseClientHasGoneIsLetGo(t *testing.T) {
	virtually(t, func(t *testing.T, s *shell) {
		near, far := new(leaver), new(sink)
		silent := newLoop()
		s.dials(mute{echoer{silent, func() { far.reset.Store(true) }}})
		s.user = s.start("W localhost:22")
		time.Sleep(time.Second)
		go s.Client.forward(t.Context(), 0, near)
		time.Sleep(10 * time.Minute)
		if near.reset.Load() || far.reset.Load() {
			t.Error("a half-closed connection was ended")
		}
		near.gone.Store(true)
		time.Sleep(3 * checkGap)
		if !near.reset.Load() || !far.reset.Load() {
			t.Errorf("let go here: %v; there: %v", near.reset.Load(), far.reset.Load())
		}
	})
}

func TestASocketTellsAHalfCloseFromAClose(t *testing.T) {
	ln := must(net.Listen("unix", socketDir(t)+"/s"))
	defer ln.Close()
	client := must(net.Dial("unix", ln.Addr().String())).(*net.UnixConn)
	s := newSocket(must(ln.Accept()))
	defer s.Close()
	client.CloseWrite()
	if _, err := s.Read(make([]byte, 1)); err != io.EOF || s.Gone() {
		t.Errorf("after a half-close: %v, and gone: %v", err, s.Gone())
	}
	client.Close()
	if !s.Gone() {
		t.Error("it is not gone after a close")
	}
}

// A bindingAgent checks the binding as OpenSSH's agent does.
type bindingAgent struct {
	agent.ExtendedAgent
	forwarded atomic.Bool
}

func (a *bindingAgent) Extension(name string, contents []byte) ([]byte, error) {
	var bind struct {
		HostKey, Session, Signature []byte
		Forwarding                  bool
	}
	var signature ssh.Signature
	if err := errors.Join(ssh.Unmarshal(contents, &bind), ssh.Unmarshal(bind.Signature, &signature)); err != nil {
		return nil, err
	}
	err := must(ssh.ParsePublicKey(bind.HostKey)).Verify(bind.Session, &signature)
	a.forwarded.Store(name == "session-bind@openssh.com" && bind.Forwarding && err == nil)
	return nil, err
}

func TestTheAgentKnowsThatItIsForwarded(t *testing.T) {
	r, path := openRig(t), socketDir(t)+"/agent"
	keys := &bindingAgent{ExtendedAgent: agent.NewKeyring().(agent.ExtendedAgent)}
	keys.Add(agent.AddedKey{PrivateKey: ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))})
	ln := must(net.Listen("unix", path))
	defer ln.Close()
	go func() {
		if conn, err := ln.Accept(); err == nil {
			agent.ServeAgent(keys, conn)
			conn.Close()
		}
	}()
	farPaths := make(chan string, 1)
	r.server.Work = func(_ context.Context, w Work) error {
		farPaths <- w.AgentSocket
		conn := must(net.Dial("unix", w.AgentSocket))
		defer conn.Close()
		if list, err := agent.NewClient(conn).List(); len(list) != 1 || !keys.forwarded.Load() {
			t.Errorf("listed %v, %v; marked as forwarded: %v", list, err, keys.forwarded.Load())
		}
		return w.Streams[0].Close()
	}
	u := r.client()
	u.Forwards = []Forward{AgentForward(path)}
	err := u.RunWork(t.Context(), 1, func(_ context.Context, w Work) error {
		w.Streams[0].Write([]byte{0})
		_, err := io.ReadAll(w.Streams[0])
		return err
	})
	r.log.await(t, "gone", 1)
	if _, left := os.Stat(<-farPaths); err != nil || !errors.Is(left, syscall.ENOENT) {
		t.Errorf("got %v, and of the far socket %v", err, left)
	}
}
