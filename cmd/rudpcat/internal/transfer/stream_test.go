//go:build unix

// These tests need FIFOs, /dev/fd and holes that can be found, which Windows lacks.

package transfer_test

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"example.com/rudp/cmd/rudpcat/internal/transfer/acl"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/cmd/rudpcat/internal/transfer/send"
	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"
	"example.com/rudp/units"

	. "example.com/rudp/cmd/rudpcat/internal/transfer"
)

// inherited returns the path of a descriptor such as a shell hands down.
func inherited(t *testing.T, f *os.File) string {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	fd, err := syscall.Dup(int(f.Fd()))
	must(t, err)
	f.Close()
	t.Cleanup(func() { syscall.Close(fd) })
	return fmt.Sprint("/dev/fd/", fd)
}

func TestStreamAsSource(t *testing.T) {
	content := random(1, 200_000) + string(protocol.ZeroBlock[:])
	dir := tree{"file": "read already" + content}.make(t)
	must(t, syscall.Mkfifo(dir+"/fifo", 0o600))
	must(t, os.Symlink("fifo", dir+"/link"))
	viaFIFO := func(path string) func() string {
		return func() string { go os.WriteFile(path, []byte(content), 0); return path }
	}
	for name, open := range map[string]func() string{
		"a FIFO": viaFIFO(dir + "/fifo"), "a link to one": viaFIFO(dir + "/link"),
		"a pipe": func() string {
			r, w, _ := os.Pipe()
			go func() { io.WriteString(w, content); w.Close() }()
			path := inherited(t, r)
			return path
		},
		"an open file": func() string {
			f, _ := os.Open(dir + "/file")
			f.Seek(int64(len("read already")), io.SeekStart)
			path := inherited(t, f)
			return path
		},
	} {
		j := mirror("", tree{"backup": "old"}.make(t)+"/backup")
		must(t, os.Chmod(j.dest, 0o640))
		j.sources = []walk.Source{walk.BySlash(open())}
		send.Prefetch(t.Context(), j.sources, j.send)
		j.mustSucceed(t)
		wantContent(t, j.dest, content)
		if stat(t, j.dest).Mode != 0o640 {
			t.Errorf("%s: the mode is %v", name, stat(t, j.dest).Mode)
		}
	}
	mirror("", t.TempDir()).from(dir, "fifo", "file").mustFail(t, "fifo: not copied")
}

func TestCopyOfAStreamIsAsPrivateAsItsSource(t *testing.T) {
	defer func(umask os.FileMode) { disk.Umask = umask }(disk.Umask)
	pipe := func() *os.File {
		r, w, err := os.Pipe()
		must(t, err)
		w.Close()
		return r
	}
	private, err := os.Open(tree{"key": "secret"}.make(t) + "/key")
	must(t, err)
	must(t, private.Chmod(0o400))
	for _, c := range []struct {
		source      *os.File
		umask, want os.FileMode
	}{{pipe(), 0o022, 0o644}, {pipe(), 0o077, 0o600}, {private, 0o022, 0o600}} {
		j := mirror("", t.TempDir()+"/dump")
		j.sources = []walk.Source{walk.BySlash(inherited(t, c.source))}
		// The two ends share one umask here, so the receiver's is set aside by a default ACL.
		needACLs(t, filepath.Dir(j.dest), disk.DefaultACL, acl.List{{Tag: acl.Owner}, {Tag: acl.OwningGroup}, {Tag: acl.Other}}.WithMode(0o777))
		disk.Umask = c.umask
		j.mustSucceed(t)
		wantMode(t, j.dest, c.want)
	}
}

func TestCutStreamIsNotRetried(t *testing.T) {
	j := mirror("", tree{"backup": "old"}.make(t)+"/backup")
	j.sources, j.before = []walk.Source{walk.BySlash("/dev/urandom")}, cutAt(200_000)
	o := j.run()
	for _, err := range []error{o.sender.err, o.receiver.err} {
		if _, retried := errors.AsType[*StreamError](err); retried || !errors.Is(err, ErrStreamed) {
			t.Errorf("got %v", err)
		}
	}
	wantContent(t, j.dest, "old")
}

func TestStreamAsDestination(t *testing.T) {
	for _, content := range []string{"", random(1, 100_000) + string(protocol.ZeroBlock[:]) + string(protocol.ZeroBlock[:])} {
		src, dir := tree{"f": content}.make(t), tree{"log": "earlier"}.make(t)
		must(t, syscall.Mkfifo(dir+"/fifo", 0o600))
		var reader sync.WaitGroup
		reader.Go(func() { wantContent(t, dir+"/fifo", content) })
		mirror("", dir+"/fifo").from(src, "f").mustSucceed(t)
		reader.Wait()

		f, err := os.OpenFile(dir+"/log", os.O_WRONLY|os.O_APPEND, 0)
		must(t, err)
		path := inherited(t, f)
		must(t, os.Symlink(path, dir+"/stdout"))
		mirror("", dir+"/stdout").from(src, "f").mustSucceed(t)
		wantContent(t, dir+"/log", "earlier"+content)
		mirror(src, dir+"/fifo").mustFail(t, "not a directory")
	}
	if _, err := os.Stat("/dev/full"); err == nil {
		f, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
		must(t, err)
		path := inherited(t, f)
		mirror("", path).from(tree{"f": "f"}.make(t), "f").mustFail(t, "no space left")
	}
}

func TestFilesWhoseSizeIsNotTheirLength(t *testing.T) {
	for _, path := range []string{"/proc/version", "/sys/devices/system/cpu/possible"} {
		want, err := os.ReadFile(path)
		if err != nil {
			continue
		}
		j := mirror("", t.TempDir()+"/copy")
		j.sources = []walk.Source{walk.BySlash(path)}
		for range 2 {
			j.mustSucceed(t)
			wantContent(t, j.dest, string(want))
		}
	}
}

func TestSparseUpdateReadsNoHoles(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("holes are looked for only on Linux")
	}
	const size = 64 * units.GiB
	src, dest := quickDir(t), quickDir(t)
	f, err := os.Create(src + "/disk")
	must(t, err)
	defer f.Close()
	must(t, f.Truncate(int64(size)))
	var reads atomic.Int64
	j := mirror(src, dest)
	j.send.Intercept = func(c *disk.Call) error {
		if c.Op == "read" && reads.Add(1) > 500 {
			return errors.New("holes are being read")
		}
		return nil
	}
	j.receive.Intercept = j.send.Intercept
	for i, offset := range []units.Bytes{size / 2, size - 100, 5 * units.GiB} {
		f.WriteAt([]byte("data"), int64(offset))
		setTime(t, f.Name(), stat(t, src).ModTime.AddDate(0, 0, i))
		j.mustSucceed(t)
		copied, _ := os.Open(dest + "/disk")
		held := make([]byte, 4)
		copied.ReadAt(held, int64(offset))
		copied.Close()
		if string(held) != "data" || stat(t, dest+"/disk").Allocated > 32*units.MiB {
			t.Errorf("the copy holds %q, and uses %d bytes", held, stat(t, dest+"/disk").Allocated)
		}
	}
}
