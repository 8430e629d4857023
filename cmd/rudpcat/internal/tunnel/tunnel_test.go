package tunnel

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"example.com/rudp/netsim"
)

func isReset(err error) bool {
	return errors.Is(err, syscall.ECONNRESET) || errors.Is(err, wsaeConnReset)
}

func TestHalfCloseGetsItsReplyBothWays(t *testing.T) {
	r, target := openRig(t), serveTCP(t, echoAtEnd)
	for _, kind := range []string{"L", "R"} {
		_, address := r.forward(kind + " 0:" + target)
		if !strings.HasPrefix(address, "127.0.0.1:") {
			t.Errorf("-%s listens on %s", kind, address)
		}
		var clients sync.WaitGroup
		for i := range 30 {
			clients.Go(func() { wantEcho(t, dial(t, address), i*i*200) })
		}
		clients.Wait()
	}
}

func TestAServerSpeaksFirstAndItsEndLeavesTheOtherDirectionOpen(t *testing.T) {
	r, heard := openRig(t), make(chan string, 1)
	_, address := r.forward("L 0:" + serveTCP(t, func(conn *net.TCPConn) {
		io.WriteString(conn, "banner")
		conn.CloseWrite()
		late, _ := io.ReadAll(conn)
		heard <- string(late)
	}))
	conn := dial(t, address)
	if banner, err := io.ReadAll(conn); string(banner) != "banner" || err != nil {
		t.Fatalf("read %q: %v", banner, err)
	}
	io.WriteString(conn, "late")
	conn.Close()
	if <-heard != "late" {
		t.Error("what came after the server's end was lost")
	}
}

func TestAResetFollowsTheResponseBeforeIt(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux tells when a socket has sent all; elsewhere the tunnel waits a fixed time")
	}
	r, response := openRig(t), make([]byte, 3<<20)
	_, address := r.forward("L 0:" + serveTCP(t, func(conn *net.TCPConn) {
		conn.Write(response)
		newSocket(conn).Reset(t.Context())
	}))
	conn, got := dial(t, address), 0
	for buffer := make([]byte, 64<<10); ; time.Sleep(2 * time.Millisecond) { // a slow reader, so that data waits in every buffer
		n, err := conn.Read(buffer)
		got += n
		if err != nil {
			if got != len(response) || !isReset(err) {
				t.Errorf("%d of %d bytes, and then %v", got, len(response), err)
			}
			return
		}
	}
}

func TestAResetIsNeverAnEndEvenWhileTheTunnelWrites(t *testing.T) {
	if testing.Short() && runtime.GOOS == "windows" {
		t.Skip("wine runs on Linux's sockets, which report a reset only once, and only the build for Linux makes up for that")
	}
	r := openRig(t)
	_, address := r.forward("L 0:" + serveTCP(t, func(conn *net.TCPConn) {
		io.CopyN(io.Discard, conn, 100_000)
		conn.SetLinger(0)
	}))
	for range 10 {
		local := newSocket(dial(t, address))
		go local.Write(make([]byte, 8<<20))
		if _, err := io.ReadAll(local); !isReset(err) {
			t.Fatalf("the client read %v", err)
		}
	}
}

func TestAClientThatLeavesEndsItsDownload(t *testing.T) {
	r, ended := openRig(t), make(chan error)
	_, address := r.forward("L 0:" + serveTCP(t, func(conn *net.TCPConn) {
		for conn.SetDeadline(time.Now().Add(time.Minute)); ; {
			if _, err := conn.Write(make([]byte, 1000)); err != nil {
				ended <- err
				return
			}
		}
	}))
	conn := dial(t, address)
	conn.Read(make([]byte, 1))
	conn.Close()
	if errors.Is(<-ended, os.ErrDeadlineExceeded) {
		t.Error("the server was left writing")
	}
}

func TestStalledDownloadsHoldUpNoOtherConnection(t *testing.T) {
	r := openRig(t)
	var full sync.WaitGroup
	u := r.start("L 0:"+serveTCP(t, echoAtEnd), "L 0:"+serveTCP(t, func(conn *net.TCPConn) {
		for err := error(nil); err == nil; _, err = conn.Write(make([]byte, 64<<10)) {
			conn.SetWriteDeadline(time.Now().Add(200 * time.Millisecond))
		}
		full.Done()
		<-t.Context().Done()
	}))
	for range 2 {
		full.Add(1)
		dial(t, u.log.await(t, "forwarding", 2)[2])
	}
	full.Wait()
	wantEcho(t, dial(t, u.log.await(t, "forwarding", 1)[2]), 1<<20)
}

func TestAFailedDialResetsAndSaysWhy(t *testing.T) {
	r := openRig(t)
	for target, why := range map[string]string{"127.0.0.1:1": "connection refused", "nowhere.test:80": "no such host"} {
		u, address := r.forward("L 0:" + target)
		conn, err := net.Dial("tcp", address)
		if err == nil {
			_, err = io.ReadAll(conn)
			conn.Close()
		}
		if !isReset(err) {
			t.Errorf("%s: got %v", target, err)
		}
		u.log.await(t, "cannot connect to "+target+": "+why, 1)
	}
}

// socksTo returns the proxy's status with the connection.
func socksTo(t *testing.T, proxy, host, address string) (*net.TCPConn, socksStatus) {
	conn := dial(t, proxy)
	request := append([]byte{5, 1, 0, 5, 1, 0, 3, byte(len(host))}, host...)
	conn.Write(binary.BigEndian.AppendUint16(request, netip.MustParseAddrPort(address).Port()))
	replies := make([]byte, 2+10)
	if _, err := io.ReadFull(conn, replies); err != nil || !bytes.HasPrefix(replies, []byte{5, 0, 5}) {
		t.Fatalf("the proxy said %x: %v", replies, err)
	}
	return conn, socksStatus(replies[3])
}

func TestSOCKSResolvesAtTheFarEndWithinItsRules(t *testing.T) {
	t.Parallel()
	allowed, other := serveTCP(t, echoAtEnd), serveTCP(t, func(*net.TCPConn) { t.Error("a forbidden port was dialled") })
	r := newRig(t, netsim.Link{}, &Server{Dial: rules(allowed)})
	u, proxy := r.forward("D 0")
	conn, _ := socksTo(t, proxy, "only-there.test", allowed)
	wantEcho(t, conn, 1000)
	if _, status := socksTo(t, proxy, "only-there.test", other); status != socksNotAllowed {
		t.Errorf("a forbidden connection got the status %d", status)
	}
	u.log.await(t, "does not allow", 1)
	r.log.await(t, "may not dial", 1)
}

func TestSOCKSAtEitherEndReportsWhatTheTargetDid(t *testing.T) {
	r, target := openRig(t), serveTCP(t, echoAtEnd)
	for _, forward := range []string{"D 0", "R 0"} {
		proxy := r.start(forward).log.await(t, "SOCKS5", 1)[3]
		if _, status := socksTo(t, proxy, "localhost", "127.0.0.1:1"); status != socksRefused {
			t.Errorf("-%s: a closed port got the status %d", forward, status)
		}
		for _, c := range []struct {
			target, rest string
			want         byte
		}{
			{target, "\x7f\x00\x00\x01me\x00", socks4Granted},
			{target, "\x00\x00\x00\x01\x00localhost\x00", socks4Granted},
			{"127.0.0.1:1", "\x7f\x00\x00\x01\x00", socks4Rejected},
		} {
			conn, reply := dial(t, proxy), make([]byte, 8)
			conn.Write(append(binary.BigEndian.AppendUint16([]byte{4, 1}, netip.MustParseAddrPort(c.target).Port()), c.rest...))
			if _, err := io.ReadFull(conn, reply); err != nil || reply[1] != c.want {
				t.Errorf("-%s: %q got %x: %v", forward, c.rest, reply, err)
			} else if c.want == socks4Granted {
				wantEcho(t, conn, 100)
			}
		}
	}
}

func TestAForwardThatCannotBeSetUpIsAnError(t *testing.T) {
	t.Parallel()
	taken := serveTCP(t, echoAtEnd)
	r := newRig(t, netsim.Link{}, &Server{Dial: rules("127.0.0.1:80"), Listen: rules(taken)})
	for forward, text := range map[string]string{
		"L " + taken + ":127.0.0.1:80": "cannot listen",
		"R " + taken + ":127.0.0.1:80": "the other machine cannot listen on " + taken,
		"L 0:127.0.0.1:81":             "-L 0:127.0.0.1:81: the service may not dial that: it needs --allow 127.0.0.1:81",
		"L 0:127.0.0.1:80/udp":         "--allow 127.0.0.1:80/udp",
		"R 0:127.0.0.1:80":             "--allow-listen localhost:*",
		"R *" + strings.TrimPrefix(taken, "127.0.0.1") + ":127.0.0.1:80": "--allow-listen *:",
	} {
		wantError(t, <-r.start("D 0", forward).ended, text)
	}
}

func TestAServerCannotChooseWhatItsClientDials(t *testing.T) {
	s := &session{targets: map[forwardNumber]Address{1: {TCP, "h:1"}, 2: {Network: SOCKS}}}
	for h, want := range map[header]bool{{0, ""}: false, {0, "x:1"}: false, {1, "x:1"}: false, {2, ""}: false, {1, ""}: true, {2, "x:1"}: true} {
		if target, ok := s.targetOf(h); ok != want {
			t.Errorf("%v gave %v, %v", h, target, ok)
		}
	}
}

func TestUDPAnswersFindEachSender(t *testing.T) {
	r := openRig(t)
	echo := "127.0.0.1:" + serveUDP(t, "127.0.0.1:0")
	for _, kind := range []string{"L", "R"} {
		_, address := r.forward(kind + " 0:" + echo + "/udp")
		senders := make(map[int]net.Conn)
		for _, size := range []int{0, 1, 1400, 9000} {
			senders[size] = must(net.Dial("udp", address))
			defer senders[size].Close()
			senders[size].Write(make([]byte, size))
		}
		for size, conn := range senders {
			conn.SetDeadline(time.Now().Add(time.Minute))
			if n, err := conn.Read(make([]byte, 1<<16)); n != size || err != nil {
				t.Errorf("-%s: %d bytes came back as %d: %v", kind, size, n, err)
			}
		}
	}
}

func TestTheTunnelAndItsForwardsComeBackAfterACrash(t *testing.T) {
	r, target := openRig(t), serveTCP(t, echoAtEnd)
	u := r.start("L 0:"+target, "R 0:"+target)
	local := u.log.await(t, "forwarding", 1)[2]
	cut := dial(t, local)
	r.crash()
	cut.Write([]byte("x"))
	if _, err := io.ReadAll(cut); !isReset(err) {
		t.Errorf("a connection from before ended with %v", err)
	}
	u.log.await(t, "up again", 1)
	wantEcho(t, dial(t, local), 100)
	wantEcho(t, dial(t, u.log.last(t, "on the other machine to")[2]), 100)
}

func TestAReversePortThatWasTakenDuringABreakMovesOnlyIfItMayBeAny(t *testing.T) {
	r, target := openRig(t), serveTCP(t, echoAtEnd)
	// afterBreak resumes a tunnel whose -R was at an address.
	afterBreak := func(forward, address string) *user {
		u := r.client(forward)
		u.prepare()
		ended := u.newSession(must(u.Connect(t.Context())))
		ended.conn.Abort(0, "")
		u.bound[0] = address
		u.run(func() error { return u.maintain(t.Context(), ended) })
		return u
	}
	taken := serveTCP(t, func(*net.TCPConn) { t.Error("the old port was dialled") })

	u := afterBreak("R 0:"+target, taken)
	u.log.await(t, "cannot listen on "+taken, 1) // it asks for the same port first
	u.log.await(t, "up again", 1)
	wantEcho(t, dial(t, u.log.await(t, "forwarding", 1)[2]), 100)

	wantError(t, <-afterBreak("R "+taken+":"+target, taken).ended, "cannot listen on "+taken)
}

func TestAReversePortIsTakenOnlyFromAClientThatIsGone(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("this needs Unix sockets, which wine lacks")
	}
	r, target := openRig(t), serveTCP(t, echoAtEnd)
	first, address := r.forward("R 0:" + target)
	wantError(t, <-r.start("R "+address+":"+target).ended, "cannot listen")
	wantEcho(t, dial(t, address), 100)

	first.socket.Close() // it loses power
	r.forward("R " + address + ":" + target)
	wantEcho(t, dial(t, address), 100)
}

func TestAReversePortWaitsThroughAnAbsence(t *testing.T) {
	r := openRig(t)
	_, address := r.forward("R 0:" + serveTCP(t, echoAtEnd))
	r.setLoss(1)
	conn := dial(t, address)
	time.AfterFunc(300*time.Millisecond, func() { r.setLoss(0) })
	wantEcho(t, conn, 100)
}
