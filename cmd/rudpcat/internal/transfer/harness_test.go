package transfer_test

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer/acl"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/filter"
	"example.com/rudp/cmd/rudpcat/internal/transfer/receive"
	"example.com/rudp/cmd/rudpcat/internal/transfer/send"
	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"

	. "example.com/rudp/cmd/rudpcat/internal/transfer"
)

var errCut = errors.New("the test cut the stream")

// A testStream is one end of a pipe that counts what is written to it.
type testStream struct {
	net.Conn
	written atomic.Int64
	// before, if set, runs ahead of each write, and may fail it.
	before func(written int64) error
}

func (s *testStream) Write(b []byte) (int, error) {
	if s.before != nil {
		if err := s.before(s.written.Load()); err != nil {
			s.Close()
			return 0, err
		}
	}
	s.written.Add(int64(len(b)))
	return s.Conn.Write(b)
}

func (s *testStream) Abort(error) { s.Close() }

func cutAt(limit int64) func(int64) error {
	return func(written int64) error {
		if written >= limit {
			return errCut
		}
		return nil
	}
}

// onceAt runs f when limit bytes have been written.
func onceAt(limit int64, f func()) func(int64) error {
	once := sync.OnceFunc(f)
	return func(written int64) error {
		if written >= limit {
			once()
		}
		return nil
	}
}

// A side records what one end of a transfer saw.
type side struct {
	Monitor
	err     error
	mu      sync.Mutex
	ended   bool // a walk that was cut short may still report, and is then not heard
	notices []string
	planned []string
	changes []string // as -i shows them
}

func newSide() *side {
	s := new(side)
	add := func(list *[]string, line string) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if !s.ended {
			*list = append(*list, line)
		}
	}
	s.OnNotice = func(n Notice) { add(&s.notices, n.Text) }
	s.OnChange = func(c Change) {
		add(&s.changes, c.Line(true, false))
		if c.Written() {
			add(&s.planned, c.Path)
		}
	}
	return s
}

func (s *side) end() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ended = true
}

// A copyJob is a transfer between two directories of this process.
type copyJob struct {
	sources []walk.Source
	dest    string
	send    send.Options
	receive receive.Options
	before  func(written int64) error // on the sender's stream
}

// mirror copies the contents of src into dest, as `cp src/ dest` does.
func mirror(src, dest string) copyJob {
	return copyJob{sources: []walk.Source{walk.BySlash(src + "/")}, dest: dest, send: send.Options{Bet: send.MaxBet}, receive: receive.Options{Overwrite: true, AsTarget: true}}
}

// with returns the job with flags that the receiving user has consented to.
func (j copyJob) with(flags Flags, patterns ...string) copyJob {
	j.send.Flags, j.send.Filter = flags, rules(patterns...)
	j.receive.AllowOwners, j.receive.AllowDelete = true, true
	return j
}

const archive = Perms | Times | Owners | Groups | Specials

func rules(patterns ...string) (r filter.Rules) {
	for _, pattern := range patterns {
		if err := r.Add(filter.Exclude, pattern); err != nil {
			panic(err)
		}
	}
	return r
}

// from returns the job with other sources, which are paths below dir.
func (j copyJob) from(dir string, paths ...string) copyJob {
	j.sources = nil
	for _, path := range paths {
		j.sources = append(j.sources, walk.BySlash(dir+"/"+path))
	}
	return j
}

func setTime(t testing.TB, path string, when time.Time) {
	t.Helper()
	must(t, trySetTime(path, when))
}

func trySetTime(path string, when time.Time) error {
	dir, err := new(disk.System).WorkingDir().OpenDir(filepath.Dir(path), true)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.SetTime(filepath.Base(path), when)
}

func stat(t testing.TB, path string) disk.Info {
	t.Helper()
	info, err := new(disk.System).WorkingDir().Stat(path, false)
	must(t, err)
	return info
}

type outcome struct {
	sender, receiver *side
	sent             int64 // on the stream, by the sender
	answered         int64 // by the receiver
}

func (j copyJob) run() outcome {
	a, b := net.Pipe()
	out, in := &testStream{Conn: a, before: j.before}, &testStream{Conn: b}
	o := outcome{sender: newSide(), receiver: newSide()}
	j.send.Monitor, j.receive.Monitor = &o.sender.Monitor, &o.receiver.Monitor
	var wg sync.WaitGroup
	wg.Go(func() { o.receiver.err = receive.Run(context.Background(), in, j.dest, j.receive); in.Close() })
	o.sender.err = send.Run(context.Background(), out, j.sources, j.send)
	out.Close()
	wg.Wait()
	o.sender.end()
	o.receiver.end()
	o.sent, o.answered = out.written.Load(), in.written.Load()
	return o
}

func (j copyJob) mustSucceed(t *testing.T) outcome {
	t.Helper()
	o := j.run()
	if o.sender.err != nil || o.receiver.err != nil {
		t.Fatalf("send: %v\nreceive: %v\nnotices: %q", o.sender.err, o.receiver.err, o.sender.notices)
	}
	return o
}

// mustFail checks that both ends fail, and that both mention every cause.
func (j copyJob) mustFail(t *testing.T, causes ...string) outcome {
	t.Helper()
	o := j.run()
	for name, s := range map[string]*side{"sender": o.sender, "receiver": o.receiver} {
		if s.err == nil {
			t.Fatalf("the %s reports success", name)
		}
		said := fmt.Sprint(s.err, s.notices)
		for _, cause := range causes {
			if !strings.Contains(filepath.ToSlash(said), filepath.ToSlash(cause)) {
				t.Errorf("the %s says %q, without %q", name, said, cause)
			}
		}
	}
	return o
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func random(seed byte, n int) string {
	b := make([]byte, n)
	rand.NewChaCha8([32]byte{seed}).Read(b)
	return string(b)
}

// A tree maps paths to content. A final slash makes a directory, and content
// that starts with "-> " a link. Where no link can be made, that is a file like any other,
// so a test that is about links calls needLinks.
type tree map[string]string

var written atomic.Int64

// write fills dir, giving every file a time of its own.
func (tr tree) write(t testing.TB, dir string) string {
	t.Helper()
	for _, name := range slices.Sorted(maps.Keys(tr)) {
		path := dir + "/" + name
		must(t, os.MkdirAll(filepath.Dir(path), 0o755))
		if target, ok := strings.CutPrefix(tr[name], "-> "); ok && hasLinks() {
			must(t, os.Symlink(target, path))
		} else if !strings.HasSuffix(name, "/") {
			must(t, os.WriteFile(path, []byte(tr[name]), 0o644))
			must(t, os.Chtimes(path, time.Time{}, time.Unix(1e9+written.Add(1), 123456700)))
		}
	}
	return dir
}

func (tr tree) make(t testing.TB) string { return tr.write(t, t.TempDir()) }

// describe lists everything below dir with its mode, time and content.
func describe(t testing.TB, dir string) map[string]string {
	t.Helper()
	entries := make(map[string]string)
	must(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err != nil || path == dir {
			return err
		}
		content, _ := os.Readlink(path)
		if info.Mode().IsRegular() {
			f, err := os.Open(path)
			if err != nil {
				return err
			}
			defer f.Close()
			h := sha256.New()
			io.Copy(h, f)
			content = fmt.Sprintf("%d bytes, %.6x", info.Size(), h.Sum(nil))
		}
		entries[filepath.ToSlash(path[len(dir)+1:])] = fmt.Sprint(info.Mode(), " ", info.ModTime().UTC(), " ", content)
		return nil
	}))
	return entries
}

func wantSameTree(t testing.TB, src, dest string) {
	t.Helper()
	want, got := describe(t, src), describe(t, dest)
	for name := range want {
		if got[name] != want[name] {
			t.Errorf("%q is %q, want %q", name, got[name], want[name])
		}
	}
	for name := range got {
		if want[name] == "" {
			t.Errorf("%q should not exist", name)
		}
	}
}

func wantNames(t testing.TB, dir string, want ...string) {
	t.Helper()
	if got := slices.Sorted(maps.Keys(describe(t, dir))); !slices.Equal(got, want) {
		t.Errorf("the destination holds %q, want %q", got, want)
	}
}

func wantContent(t testing.TB, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("%s holds %d bytes (%.20q, %v), want %d (%.20q)", path, len(got), got, err, len(want), want)
	}
}

// sharedWith returns the ACL of a file that gives one user rights, and its group none.
func sharedWith(user uint32, rights acl.Rights, mode fs.FileMode) acl.List {
	return acl.List{{Tag: acl.Owner}, {Tag: acl.NamedUser, Rights: rights, ID: user}, {Tag: acl.OwningGroup}, {Tag: acl.Mask}, {Tag: acl.Other}}.WithMode(mode)
}

const onWindows = runtime.GOOS == "windows"

// deepTree returns the depth of a deep tree. Wine looks up every name of a path for each call.
func deepTree() int {
	if onWindows {
		return 24
	}
	return 100
}

// skipOnWindows skips a test of something that Windows lacks.
func skipOnWindows(t testing.TB, lacks string) {
	t.Helper()
	if onWindows {
		t.Skip("Windows has no " + lacks)
	}
}

// makePipe reports whether this system has such files.
func makePipe(t testing.TB, path string) bool {
	t.Helper()
	if onWindows {
		return false
	}
	dir, err := new(disk.System).WorkingDir().OpenDir(filepath.Dir(path), true)
	must(t, err)
	defer dir.Close()
	must(t, dir.Mknod(filepath.Base(path), fs.ModeNamedPipe|0o600, 0, 0))
	return true
}

// hasLinks reads a link back, as wine reports success and makes none.
var hasLinks = sync.OnceValue(func() bool {
	if !onWindows {
		return true
	}
	path := filepath.Join(os.TempDir(), fmt.Sprint("rudp-link-", rand.Uint64()))
	defer os.Remove(path)
	os.Symlink("target", path)
	_, err := os.Readlink(path)
	return err == nil
})

func needLinks(t testing.TB) {
	t.Helper()
	if !hasLinks() {
		t.Skip("no symbolic link can be made: wine has none, and Windows wants a privilege")
	}
}
