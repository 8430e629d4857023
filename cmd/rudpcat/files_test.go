//go:build unix

package main

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"
)

func TestSendAndRecv(t *testing.T) {
	t.Parallel()
	src := files(t, "a", random(1<<20), "dir/text", strings.Repeat("text ", 1e4), "dir/empty", "", "dir/void/", "", "dir/\x1b[31m\r", "odd")
	dest, stats := t.TempDir()+"/made/here", t.TempDir()+"/stats"
	for _, again := range []bool{false, true} {
		receiver := rudpcat(t, "recv", "-l", anyPort, dest)
		sender := rudpcat(t, "send", receiver.listening(), src+"/a", src+"/dir/", "--stats", stats, "--compress", "on")
		for _, p := range []*process{sender.exits(0, "sent 4 files"), receiver.exits(0, "received 4 files")} {
			p.wantOutput("")
			if said := p.stderr.String(); strings.Contains(said, "resume") || again != strings.Contains(said, "was there already") || again == strings.Contains(said, "bit/s)") {
				t.Errorf("the summary is %q", said)
			}
			if strings.ContainsAny(p.stderr.String(), "\r\x1b") {
				t.Errorf("a log holds control characters: %q", &p.stderr)
			}
		}
		wantSame(t, src, dest)
		if f := readStats(t, stats).Files; f.Done != 4 || again != (f.SavedResume == f.Bytes) || !again && f.SavedCompression < 4e4 {
			t.Errorf("the statistics are %+v", f)
		}
	}
}

func TestRecvKeepsDifferentFiles(t *testing.T) {
	t.Parallel()
	src, dest := files(t, "f\n", "new"), files(t, "f\n", "older")
	receiver := rudpcat(t, "recv", "-l", anyPort, dest)
	rudpcat(t, "send", receiver.listening(), src+"/f\n").exits(exitIncomplete, `f\n": a different file`)
	receiver.exits(exitIncomplete, "--overwrite")
	wantSame(t, files(t, "f\n", "older"), dest)

	address := rudpcat(t, "recv", dest, "-lk", anyPort, "--overwrite").listening()
	rudpcat(t, "send", address, src+"/f\n", "--dry-run").exits(0, "dry run").wantOutput("\"f\\n\"\n")
	rudpcat(t, "send", address, src+"/f\n").exits(0)
	wantSame(t, src, dest)
}

func TestRecvServesManyAtOnce(t *testing.T) {
	t.Parallel()
	src, dest := files(t, "0", random(1e6), "1", random(1e6+1), "2", random(1e6+2), "3", ""), t.TempDir()
	address := rudpcat(t, "recv", "-lk", anyPort, dest, "--timeout", "10m").listening()
	stuck := relayTo(t, address, 500_000)
	senders := []*process{rudpcat(t, "send", stuck.address(), src+"/0").start()}
	eventually(t, "the cut", stuck.dead)
	for i := 1; i < 4; i++ {
		senders = append(senders, rudpcat(t, "send", address, fmt.Sprint(src, "/", i)).start())
	}
	for _, p := range senders[1:] {
		p.exits(0)
	}
	stuck.restore()
	senders[0].exits(0)
	wantSame(t, src, dest)
}

// slowSender starts a transfer that will take minutes, and waits for some of it.
func slowSender(t *testing.T, address, path, dest string) *process {
	sender := rudpcat(t, "send", address, path, "--limit", "500kB").start()
	eventually(t, "a partial", func() bool { return partialSize(dest) > 0 })
	return sender
}

func TestInterruptionKeepsThePartial(t *testing.T) {
	t.Parallel()
	src := files(t, "f", random(20<<20))
	for _, end := range []string{"sender", "receiver", "killed sender"} {
		dest, timeout := t.TempDir(), "10m"
		if end == "killed sender" {
			timeout = "2s"
		}
		receiver := rudpcat(t, "recv", "-l", anyPort, dest, "--timeout", timeout)
		sender := slowSender(t, receiver.listening(), src+"/f", dest)
		switch end {
		case "sender":
			sender.Process.Signal(os.Interrupt)
			sender.exits(1, "rudpcat: interrupted")
			receiver.exits(1, "the peer was interrupted")
		case "receiver":
			receiver.Process.Signal(os.Interrupt)
			sender.exits(1, "the peer was interrupted")
			receiver.exits(1, "rudpcat: interrupted")
		default:
			sender.Process.Kill()
			receiver.exits(1)
		}
		wantOnlyPartial(t, dest)
	}
}

func TestSecondSenderIsTurnedAway(t *testing.T) {
	t.Parallel()
	src, dest := files(t, "f", random(20<<20), "g", ""), t.TempDir()
	address := rudpcat(t, "recv", "-l", anyPort, dest).listening()
	first := slowSender(t, address, src+"/f", dest)
	rudpcat(t, "send", address, src+"/g").exits(1, "busy")
	if !first.running() {
		t.Errorf("the first sender ended: %s", &first.stderr)
	}
}

func TestRerunWhileTheOldConnectionLives(t *testing.T) {
	t.Parallel()
	const size = 4 << 20
	src := files(t, "f", random(size))
	for _, listen := range []string{"-l", "-lk"} {
		t.Run(listen, func(t *testing.T) {
			t.Parallel()
			dest, stats := t.TempDir(), t.TempDir()+"/stats"
			address := rudpcat(t, "recv", listen, anyPort, dest, "--timeout", "10m").listening()
			path := relayTo(t, address, size*9/10)
			rudpcat(t, "send", path.address(), src+"/f", "--limit", "10MB").start()
			eventually(t, "the cut", func() bool { return path.dead() && partialSize(dest) > 0 })
			missing := size - partialSize(dest)

			rudpcat(t, "send", address, src+"/f", "--stats", stats).exits(0, "was there already")
			wantSame(t, src, dest)
			if sent := int64(readStats(t, stats).BytesAcked); sent > missing+size/25 {
				t.Errorf("sent %d bytes, where %d were missing", sent, missing)
			}
		})
	}
}

func TestRetryOutlivesAnOutage(t *testing.T) {
	t.Parallel()
	src, dest := files(t, "f", random(4<<20)), t.TempDir()
	receiver := rudpcat(t, "recv", "-l", anyPort, dest, "--timeout", "1500ms")
	path := relayTo(t, receiver.listening(), 2<<20)
	sender := rudpcat(t, "send", path.address(), src+"/f", "--timeout", "1500ms", "--retry", "1m").start()
	receiver.await("for the sender to come back")
	sender.await("retrying")
	path.restore()
	sender.exits(0, "was there already")
	receiver.exits(0)
	wantSame(t, src, dest)

	rudpcat(t, "send", listenUDP(t).LocalAddr().String(), src, "--timeout", "200ms", "--retry", "500ms").exits(1, "gave up")
}

func TestFileSizeLimitFailsBothEnds(t *testing.T) {
	t.Parallel()
	const size = 2<<20 + 1 // the limit is 2 MiB in sh's blocks, so the very last write fails
	src, dest := files(t, "f", random(size)), t.TempDir()
	receiver := command(t, "sh", "-c", `ulimit -f 4096; exec rudpcat "$@"`, "sh", "recv", "-l", anyPort, dest)
	rudpcat(t, "send", receiver.listening(), src+"/f").exits(exitIncomplete, "file too large")
	receiver.exits(exitIncomplete, "file too large")
	wantOnlyPartial(t, dest)

	receiver = rudpcat(t, "recv", "-l", anyPort, dest)
	rudpcat(t, "send", receiver.listening(), src+"/f").exits(0, "was there already")
	wantSame(t, src, dest)
}

func TestFullDiskFailsBothEnds(t *testing.T) {
	t.Parallel()
	src, dest := files(t, "big", random(8<<20)), t.TempDir()
	onSmallDisk := func(script string) *process {
		return command(t, "unshare", "-Urm", "sh", "-c", `mount -t tmpfs -o size=1m tmpfs "$0" && `+script, dest)
	}
	if onSmallDisk("true").Run() != nil {
		t.Skip("cannot mount a small file system in a namespace")
	}
	receiver := onSmallDisk(`{ rudpcat recv -l ` + anyPort + ` "$0"; status=$?; ls "$0"; exit $status; }`)
	rudpcat(t, "send", receiver.listening(), src+"/big", "--retry", "1h").exits(1, "big: no space left")
	receiver.exits(1, "big: no space left").wantOutput("")
}

func TestFewFileDescriptors(t *testing.T) {
	t.Parallel()
	var pairs []string
	for i := range 200 {
		pairs = append(pairs, fmt.Sprintf("d%d/f", i), "x")
	}
	src, dest := files(t, pairs...), t.TempDir()
	receiver := command(t, "sh", "-c", `ulimit -n 64; exec rudpcat "$@"`, "sh", "recv", "-l", anyPort, dest)
	sender := rudpcat(t, "send", receiver.listening(), ".")
	sender.Dir = src
	sender.exits(0)
	wantSame(t, src, dest+src[strings.LastIndex(src, "/"):])
}

func TestMismatchedCommands(t *testing.T) {
	t.Parallel()
	src := files(t, "f", "")
	rudpcat(t, "send", rudpcat(t, "-l", anyPort).listening(), src).exits(1, "pairs with")
	silent := rudpcat(t, "-l", anyPort)
	silent.openInput()
	rudpcat(t, "send", silent.listening(), src, "--timeout", "4s").exits(1, "pairs with")
	rudpcat(t, rudpcat(t, "recv", "-l", anyPort, t.TempDir()).listening()).withInput("hello").exits(1, "pairs with")
	rudpcat(t, "perf", rudpcat(t, "recv", "-l", anyPort, t.TempDir()).listening()).exits(1)
}

func TestLimitHoldsAtEitherEnd(t *testing.T) {
	t.Parallel()
	src := files(t, "f", random(1e6))
	for _, limits := range [][2]string{{"8Mbit", "10GB"}, {"10GB", "8Mbit"}} {
		address := rudpcat(t, "recv", "-l", anyPort, t.TempDir(), "--limit", limits[1]).listening()
		start := time.Now()
		rudpcat(t, "send", address, src+"/f", "--limit", limits[0]).exits(0)
		if took := time.Since(start); took < 900*time.Millisecond {
			t.Errorf("with limits %v, a megabyte took only %v", limits, took)
		}
	}
}

func TestProgressOnATerminal(t *testing.T) {
	t.Parallel()
	src := files(t, "f", random(20<<20))
	sender := rudpcat(t, "send", rudpcat(t, "recv", "-l", anyPort, t.TempDir()).listening(), src+"/f", "--limit", "1MB").withEnv("TERM=xterm")
	tty, _, screen := terminal(t)
	sender.Stderr = tty
	sender.start()
	eventually(t, "progress", func() bool {
		_, line, _ := strings.Cut(screen.String(), eraseLine)
		return strings.Contains(line, "% [") && strings.Contains(line, "of 21.0 MB") && strings.Contains(line, "bit/s") && strings.Contains(line, "s left")
	})
}
