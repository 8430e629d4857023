//go:build unix

package main

import (
	"crypto/rand"
	"io"
	"net"
	"os"
	"os/signal"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"

	"example.com/rudp/trace"
	"example.com/rudp/transport"
)

const anyPort = "127.0.0.1:0"

func TestPipeBothWays(t *testing.T) {
	t.Parallel()
	for _, c := range [][2]string{{"", ""}, {"x", ""}, {random(5 << 20), random(3<<20 + 1)}} {
		up := c[0]
		down := c[1]
		dir := t.TempDir()
		listener := rudpcat(t, "-l", anyPort).withInput(down)
		host, port, _ := strings.Cut(listener.listening(), ":")
		client := rudpcat(t, host, port, "-q", "--stats", dir+"/stats", "--trace", dir+"/trace", "--recovery", "le", "--cc", "aimd")
		client.withInput(up).exits(0).wantOutput(down)
		listener.exits(0, "received").wantOutput(up)
		if said := client.stderr.String(); said != "" {
			t.Errorf("--quiet printed %q", said)
		}
		if s := readStats(t, dir+"/stats"); !s.OK || int(s.BytesAcked) != len(up) || strings.Split(s.Recovery, ":")[0] != "le" || !strings.HasPrefix(s.Congestion, "aimd") {
			t.Errorf("the statistics are %+v, %+v", s, s.Stats)
		}
		f, err := os.Open(dir + "/trace")
		must(t, err)
		defer f.Close()
		if events, err := trace.Read(f); err != nil || len(events) < len(up)>>16 {
			t.Errorf("the trace has %d events, and %v", len(events), err)
		}
	}
}

func TestPipeOverIPv6(t *testing.T) {
	t.Parallel()
	listener := rudpcat(t, "-l", "[::1]:0")
	said := listener.start().await(`listening on (\S+)\n|cannot listen`)
	if said[1] == "" {
		t.Skip("no IPv6 loopback")
	}
	rudpcat(t, said[1]).withInput("six").exits(0)
	listener.exits(0).wantOutput("six")
}

func TestLinesGoOutWhenWritten(t *testing.T) {
	t.Parallel()
	listener := rudpcat(t, "-l", anyPort)
	client := rudpcat(t, listener.listening())
	input := client.openInput()
	client.start()
	for _, line := range []string{"one\n", "two\n"} {
		input.WriteString(line)
		eventually(t, line, func() bool { return strings.HasSuffix(listener.stdout.String(), line) })
	}
	input.Close()
	client.exits(0)
	listener.exits(0)
}

func TestReplyComesAfterEndOfInput(t *testing.T) {
	t.Parallel()
	// The server sees the end of its input only if the listener closes its output.
	server := command(t, "sh", "-c", "n=$(wc -l); sleep 3; echo $n")
	listener := rudpcat(t, "-l", anyPort)
	requestR, requestW, _ := os.Pipe()
	replyR, replyW, _ := os.Pipe()
	server.Stdin = requestR
	server.Stdout = replyW
	listener.Stdin = replyR
	listener.Stdout = requestW
	server.start()
	address := listener.listening()
	for _, f := range []*os.File{requestR, requestW, replyR, replyW} {
		f.Close()
	}
	rudpcat(t, address, "--timeout", "2s").withInput(strings.Repeat("line\n", 1e6)).exits(0).wantOutput("1000000\n")
	listener.exits(0)
}

// terminal returns a new terminal, its keyboard and what it shows.
func terminal(t *testing.T) (tty, keyboard *os.File, screen *buffer) {
	keyboard, tty, err := pty.Open()
	if err != nil {
		t.Skip("no terminals: ", err)
	}
	t.Cleanup(func() { tty.Close(); keyboard.Close() })
	screen = new(buffer)
	go io.Copy(screen, keyboard)
	return tty, keyboard, screen
}

func TestIdleTerminalDoesNotHoldThePipeOpen(t *testing.T) {
	t.Parallel()
	for _, shown := range []bool{false, true} {
		listener := rudpcat(t, "-l", anyPort)
		tty, _, _ := terminal(t)
		listener.Stdin = tty
		if shown {
			listener.Stdout = tty
		}
		rudpcat(t, listener.listening()).withInput("data").exits(0)
		listener.exits(0)
	}
}

func TestTypingToASilentPeer(t *testing.T) {
	t.Parallel()
	listener := rudpcat(t, "-l", anyPort)
	client := rudpcat(t, listener.listening())
	tty, keyboard, _ := terminal(t)
	client.Stdin, client.Stdout = tty, tty
	client.start()
	for _, line := range []string{"one\n", "two\n"} {
		keyboard.WriteString(line)
		eventually(t, line, func() bool { return strings.HasSuffix(listener.stdout.String(), line) })
		time.Sleep(100 * time.Millisecond)
	}
	keyboard.WriteString("\x04")
	client.exits(0)
	listener.exits(0)
}

func TestCutPipeNeverLooksComplete(t *testing.T) {
	t.Parallel()
	listener := rudpcat(t, "-l", anyPort, "--timeout", "10m")
	listener.openInput()
	client := rudpcat(t, listener.listening(), "--timeout", "10m")
	client.openInput().WriteString("a part")
	client.start()
	eventually(t, "data", func() bool { return listener.stdout.String() != "" })
	client.Process.Signal(os.Interrupt)
	listener.exits(1, "the peer was interrupted").wantOutput("a part")
}

func TestReaderQuits(t *testing.T) {
	t.Parallel()
	for _, idle := range []bool{false, true} {
		listener := rudpcat(t, "-l", anyPort)
		r, w, _ := os.Pipe()
		listener.Stdout = w
		client := rudpcat(t, listener.listening())
		w.Close()
		client.Stdin = rand.Reader
		if idle {
			client.openInput().WriteString("x")
		}
		client.start()
		r.Read(make([]byte, 1))
		r.Close()
		client.exits(1, "broken pipe")
		listener.exits(1, "broken pipe")
	}
}

func TestFullOutputFailsBothEnds(t *testing.T) {
	t.Parallel()
	full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
	if err != nil {
		t.Skip("no /dev/full")
	}
	defer full.Close()
	for _, n := range []int{1, 4 << 20} {
		listener := rudpcat(t, "-l", anyPort)
		listener.Stdout = full
		rudpcat(t, listener.listening()).withInput(random(n)).exits(1, "no space left")
		listener.exits(1, "no space left")
	}
}

func TestKeepServesOnePeerAfterAnother(t *testing.T) {
	t.Parallel()
	listener := rudpcat(t, "-lk", anyPort).withInput("hello")
	address := listener.listening()
	rudpcat(t, address).withInput("1").exits(0).wantOutput("hello")
	broken := rudpcat(t, address)
	broken.openInput().WriteString("2")
	broken.start()
	eventually(t, "data", func() bool { return listener.stdout.String() == "12" })
	broken.Process.Signal(os.Interrupt)
	rudpcat(t, address).withInput("3").exits(0).wantOutput("")
	eventually(t, "data", func() bool { return listener.stdout.String() == "123" })
	eventually(t, "two summaries", func() bool { return strings.Count(listener.stderr.String(), "received") == 2 })
	listener.Process.Signal(syscall.SIGTERM)
	listener.exits(0)
}

func TestGeneratedCode(t *testing.T) {
	t.Parallel()
	listener := rudpcat(t, "-qlk", anyPort).withEnv(codeVariable + "=").onTerminal().start()
	said := listener.await(`(?s)\n  (RUDPCAT_CODE=(\S+) rudpcat (\S+))\r\n.*PowerShell.*cmd.exe`)
	line := said[1]
	code := said[2]
	address := said[3]

	rudpcat(t, address).withInput("0").exits(1, "wrong code")
	command(t, "sh", "-c", line).withInput("1").exits(0)
	retyped := strings.ToUpper(strings.ReplaceAll(code, "-", " "))
	rudpcat(t, address, "--code", retyped).withInput("2").exits(0)
	rudpcat(t, address, "--code-file", files(t, "code", "\uFEFF"+code+"\r\n")+"/code").withInput("3").exits(0)

	key, err := transport.SharedKey(code)
	must(t, err)
	conn, err := transport.Dial(t.Context(), address, &transport.Config{TLS: key})
	must(t, err)
	conn.Write([]byte("4"))
	must(t, conn.Close())
	eventually(t, "data", func() bool { return listener.stdout.String() == "1234" })
}

func TestFailuresToConnectAreExplained(t *testing.T) {
	t.Parallel()
	silent := listenUDP(t)
	rudpcat(t, silent.LocalAddr().String(), "--timeout", "500ms").exits(1, "firewall")
	rudpcat(t, "-l", silent.LocalAddr().String()).exits(1, "address already in use")
	silent.Close()
	p := rudpcat(t, silent.LocalAddr().String(), "--stats", "/dev/stdout").exits(1, "refused")
	if !regexp.MustCompile(`^\{"version":1,"ok":false,"error":".*refused.*\}\n$`).MatchString(p.stdout.String()) {
		t.Errorf("the statistics are %s", &p.stdout)
	}
}

func TestProxyCommandHangsUpWithoutAWord(t *testing.T) {
	t.Parallel()
	listener := rudpcat(t, "-l", anyPort)
	listener.openInput()
	proxy := rudpcat(t, "-q", listener.listening())
	proxy.openInput().WriteString("x")
	proxy.start()
	eventually(t, "data", func() bool { return listener.stdout.String() != "" })
	if signal.Ignored(syscall.SIGHUP) {
		t.Skip("under nohup")
	}
	proxy.Process.Signal(syscall.SIGHUP)
	if said := proxy.exits(1).stderr.String(); said != "" {
		t.Errorf("it said %q", said)
	}
}

func TestAServiceWritesNoCodeIntoItsLog(t *testing.T) {
	t.Parallel()
	for _, args := range []string{"-qlk", "recv -k -l", "perf -l", "tunnel --allow 9 -l", "recv -k --via", "tunnel -D 0 --via"} {
		p := rudpcat(t, append(strings.Fields(args), "127.0.0.1:9")...).withEnv(codeVariable+"=").exits(exitUsage, "rudpcat keygen")
		if strings.Contains(p.stderr.String(), codeVariable+"=") {
			t.Errorf("%s said %s", args, &p.stderr)
		}
	}
}

func TestAPipeKeepsToItsInterface(t *testing.T) {
	t.Parallel()
	interfaces, _ := net.Interfaces()
	i := slices.IndexFunc(interfaces, func(i net.Interface) bool { return i.Flags&net.FlagLoopback != 0 })
	if i < 0 || runtime.GOOS == "freebsd" {
		t.Skip("no interface to keep to")
	}
	loopback, stats := interfaces[i].Name, t.TempDir()+"/stats"
	for flag, want := range map[string]string{"--interface": loopback + " ordinary;", "--standby": " ordinary;" + loopback + " standby;"} {
		listener := rudpcat(t, "-l", anyPort)
		rudpcat(t, listener.listening(), flag, loopback, "--stats", stats).withInput("data").exits(0)
		listener.exits(0).wantOutput("data")
		var paths []string
		for _, path := range readStats(t, stats).Paths {
			paths = append(paths, path.Interface+" "+path.Role.String()+";")
		}
		slices.Sort(paths) // on a slow machine the standby may answer first
		if got := strings.Join(paths, ""); got != want {
			t.Errorf("with %s the paths are %q, want %q", flag, got, want)
		}
	}
}
