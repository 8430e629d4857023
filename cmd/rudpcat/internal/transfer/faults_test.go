package transfer_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/partial"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/cmd/rudpcat/internal/transfer/receive"

	. "example.com/rudp/cmd/rudpcat/internal/transfer"
)

// quickDir returns a directory in memory if there is one, where a sync costs nothing.
func quickDir(t testing.TB) string {
	dir, err := os.MkdirTemp("/dev/shm", "rudp-test")
	if err != nil {
		return t.TempDir()
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

// failing makes the calls of one kind fail.
func failing(err error, ops ...string) disk.Interceptor {
	return func(c *disk.Call) error {
		if slices.Contains(ops, c.Op) {
			return err
		}
		return nil
	}
}

// TestEveryCallMayFail makes each call on the file system fail in turn, at either end.
// Success must mean that the copy is exact, and failure that each old file is intact
// or has its new content.
func TestEveryCallMayFail(t *testing.T) {
	t.Parallel()
	synctest.Test(t, failEachCall)
}

func failEachCall(t *testing.T) {
	long := random(1, 3000)
	newer := tree{"d/edited": long + "new", "d/link": "-> edited", "fresh/f": "f", "resumed": long, "touched": "same",
		"was-dir": "file", "was-file/f": "f", "zeros": string(protocol.ZeroBlock[:protocol.PageSize])}
	older := tree{"d/edited": long + "older", "d/gone/f": "gone", "d/link": "-> old", partial.Name("resumed"): long[:2000],
		"touched": "same", "was-dir/f": "gone", "was-file": "gone"}
	base := quickDir(t)
	src, dest := newer.write(t, base+"/src"), base+"/dest"
	must(t, os.Link(src+"/resumed", src+"/second-name"))
	os.Chmod(src+"/d", 0o750)
	want := describe(t, src)

	flags := archive | HardLinks | Delete
	if setXattr(src+"/d/edited", "user.tag", "red") {
		flags |= Xattrs
	}
	stride := int64(1)
	if testing.Short() && onWindows { // wine's file calls are slow
		stride = 23
	} else if testing.Short() {
		stride = 7
	}
	for _, end := range []string{"sender", "receiver"} {
		for n, injected := int64(1), true; injected; n += stride {
			must(t, os.RemoveAll(dest))
			j := mirror(src, older.write(t, dest)).with(flags)
			j.send.Compression = CompressOff
			var calls atomic.Int64
			var failed atomic.Pointer[disk.Call]
			inject := func(c *disk.Call) error {
				if calls.Add(1) != n {
					return nil
				}
				failed.Store(c)
				return syscall.EIO
			}
			j.receive.Intercept = inject
			if end == "sender" {
				j.send.Intercept, j.receive.Intercept = inject, nil
			}
			o := j.run()
			injected = failed.Load() != nil
			if !injected && n < 50 {
				t.Fatalf("the %s made only %d calls", end, n)
			}
			if problem := checkPromise(t, o, want, newer, older, dest, end); problem != "" {
				t.Errorf("after call %d of the %s, %v: %s; notices: %q", n, end, failed.Load(), problem, o.sender.notices)
			}
		}
	}
}

func checkPromise(t *testing.T, o outcome, want map[string]string, newer, older tree, dest, end string) string {
	if (o.sender.err == nil) != (o.receiver.err == nil) {
		return fmt.Sprintf("the ends disagree: %v and %v", o.sender.err, o.receiver.err)
	}
	if got := describe(t, dest); o.sender.err == nil {
		if fmt.Sprint(got) != fmt.Sprint(want) || !stat(t, dest+"/resumed").Same(stat(t, dest+"/second-name")) {
			return fmt.Sprintf("success, with %v", got)
		}
		return ""
	}
	for _, name := range []string{"d/edited", "touched", "resumed"} {
		got, err := os.ReadFile(dest + "/" + name)
		if string(got) != newer[name] && string(got) != older[name] {
			return fmt.Sprintf("%s is neither old nor new (%v)", name, err)
		}
	}
	if _, err := os.Stat(dest + "/d/gone/f"); err != nil && end == "sender" {
		return "a file was deleted after a read error"
	}
	return ""
}

func TestLateWriteErrorsSpareTheOldFiles(t *testing.T) {
	for _, op := range []string{"flush", "sync", "flushdrive"} {
		for _, count := range []int{2, 20} {
			newer, older := tree{}, tree{}
			for i := range count {
				newer[fmt.Sprint(i)], older[fmt.Sprint(i)] = "newer", "old"
			}
			j := mirror(newer.write(t, quickDir(t)), older.write(t, quickDir(t)))
			j.receive.Intercept = failing(errFull, op)
			j.mustFail(t, errFull.Error())
			for name := range older {
				wantContent(t, j.dest+"/"+name, "old")
			}
		}
	}
}

func TestNamesThatTheDestinationTakesForOne(t *testing.T) {
	if _, err := os.Stat(tree{"a": ""}.write(t, quickDir(t)) + "/A"); err == nil {
		t.Skip("the sources cannot be made, as this file system itself ignores case")
	}
	for name, c := range map[string]struct {
		fold          func(string) string
		first, second string
	}{
		"case":         {strings.ToLower, "Notes", "notes"},
		"upper case":   {strings.ToLower, "NOTES", "Notes"},
		"normal form":  {strings.NewReplacer("é", "e\u0301").Replace, "cafe\u0301", "café"},
		"final dot":    {func(s string) string { return strings.Replace(s, "a.", "a", 1) }, "a", "a."},
		"directories":  {strings.ToLower, "Dir/f", "dir/f"},
		"unknown rule": {strings.NewReplacer("~:", "_b").Replace, "a_b", "a~:"},
	} {
		src, dest := tree{c.first: "one", c.second: "two", "other": "other"}.write(t, quickDir(t)), quickDir(t)+"/new"
		setTime(t, src+"/"+c.second, stat(t, src+"/"+c.first).ModTime)
		j := mirror(src, dest).with(Delete)
		j.receive.Intercept = func(call *disk.Call) error {
			if !strings.Contains(call.Name, "/") {
				call.Name, call.NewName = c.fold(call.Name), c.fold(call.NewName)
			}
			return nil
		}
		for range 2 {
			j.mustFail(t, "takes this name for another")
			wantContent(t, dest+"/"+c.fold(c.first), "one")
			wantContent(t, dest+"/other", "other")
		}

		// Alone, a name may be stored in another form, and is not then extraneous.
		must(t, os.RemoveAll(src+"/"+strings.TrimSuffix(c.first, "/f")))
		if name != "unknown rule" {
			setTime(t, src+"/"+c.second, time.Unix(1e9, 0))
			j.mustSucceed(t)
			wantContent(t, dest+"/"+c.fold(c.second), "two")
		}
	}
	src, dest := tree{"A": "1", "a": "2", "a.": "3"}.write(t, quickDir(t)), quickDir(t)
	for range 2 {
		mirror(src, dest).mustSucceed(t)
		wantSameTree(t, src, dest)
	}
}

func TestFileSystemsThatCanDoLess(t *testing.T) {
	src := tree{"d/f": "f", "ends in zeros": "x" + string(protocol.ZeroBlock[:]) + string(protocol.ZeroBlock[:])}.write(t, quickDir(t))
	for _, op := range []string{"chmod", "settime", "sync", "truncate", "seek", "flushdrive"} {
		j := mirror(src, quickDir(t))
		j.send.Bet, j.receive.Intercept = 0, failing(syscall.ENOTSUP, op)
		j.mustSucceed(t)
		wantContent(t, j.dest+"/d/f", "f")
		if p := j.mustSucceed(t).sender.Progress(); p.Reused < 1 || stat(t, j.dest+"/ends in zeros").Size != 2*protocol.BlockSize+1 {
			t.Errorf("without %s, a second run counts %+v", op, p)
		}
	}
	must(t, os.Chmod(src+"/d/f", 0o444))
	j := mirror(src, quickDir(t)).with(Perms)
	j.receive.Intercept = failing(syscall.EPERM, "chmod")
	j.mustFail(t, "cannot set its mode")
	wantContent(t, j.dest+"/d/f", "f")
}

func TestTimesInStepsOfTwoSeconds(t *testing.T) {
	src, dest := tree{"f": "new"}.write(t, quickDir(t)), tree{"f": "old"}.write(t, quickDir(t))
	setTime(t, src+"/f", time.Unix(1e9+1, 5))
	setTime(t, dest+"/f", time.Unix(1e9, 0))
	j := mirror(src, dest).with(Times)
	fat := j
	fat.receive.Intercept = func(c *disk.Call) error {
		if c.Op == "stat" && c.Name == "f" {
			os.Chtimes(dest+"/f", time.Time{}, stat(t, dest+"/f").ModTime.Truncate(2*time.Second))
		}
		return nil
	}
	if p := fat.mustSucceed(t).sender.Progress(); p.Reused != 3 || p.Checked != 0 {
		t.Errorf("on FAT the run counts %+v, want the file skipped", p)
	}
	j.mustSucceed(t) // where an odd second is kept, it is a difference
	wantContent(t, dest+"/f", "new")
}

func TestChangeWithinAWholeSecond(t *testing.T) {
	src, dest := tree{"f": "new"}.write(t, quickDir(t)), tree{"f": "old"}.write(t, quickDir(t))
	setTime(t, src+"/f", time.Unix(1e9, 5e8))
	setTime(t, dest+"/f", time.Unix(1e9, 0))
	if stat(t, src+"/f").ModTime.Nanosecond() == 0 {
		t.Skip("this file system keeps only whole seconds")
	}
	mirror(src, dest).with(Times).mustSucceed(t)
	wantContent(t, dest+"/f", "new")
}

func TestFileSystemThatDatesAFileAtItsRename(t *testing.T) {
	src, dest := tree{"f": "f"}.write(t, quickDir(t)), quickDir(t)
	j := mirror(src, dest)
	j.receive.Intercept = func(c *disk.Call) error {
		if c.Op == "rename" {
			os.Chtimes(dest+"/"+c.Name, time.Time{}, time.Now())
		}
		return nil
	}
	j.mustSucceed(t)
	wantSameTree(t, src, dest)
}

func TestPartialWithAnotherNameIsNotWritten(t *testing.T) {
	src, dest := tree{"f": "new"}.write(t, quickDir(t)), tree{"other": "mine"}.write(t, quickDir(t))
	must(t, os.Link(dest+"/other", dest+"/"+partial.Name("f")))
	mirror(src, dest).mustSucceed(t)
	wantContent(t, dest+"/f", "new")
	wantContent(t, dest+"/other", "mine")
}

func TestFileThatIsAMountPoint(t *testing.T) {
	src, dest := tree{"f": "new"}.write(t, quickDir(t)), tree{"f": "the old one"}.write(t, quickDir(t))
	j := mirror(src, dest)
	j.receive.Intercept = failing(syscall.EBUSY, "rename")
	j.mustSucceed(t)
	wantSameTree(t, src, dest)
}

func TestDirectoryThatCannotBeListed(t *testing.T) {
	src, dest := tree{"a": "new", "b": "b"}.write(t, quickDir(t)), tree{"a": "older"}.write(t, quickDir(t))
	j := mirror(src, dest)
	j.receive.Intercept = func(c *disk.Call) error {
		if c.Op == "open" && c.Name == "." {
			return fs.ErrPermission
		}
		return nil
	}
	j.mustSucceed(t)
	wantSameTree(t, src, dest)
	j.with(Delete).mustFail(t, "permission denied")
}

func TestStuckSourceTimesOut(t *testing.T) {
	src := tree{"d/stuck": "x"}.make(t)
	for _, op := range []string{"stat", "readdir", "open", "read"} {
		j := mirror(src, t.TempDir())
		synctest.Test(t, func(t *testing.T) {
			free := make(chan struct{})
			defer close(free)
			j.send.Timeout = time.Minute
			j.send.Intercept = func(c *disk.Call) error {
				if c.Op == op {
					<-free
				}
				return nil
			}
			start, err := time.Now(), j.run().sender.err
			if _, retried := errors.AsType[*StreamError](err); retried || !strings.Contains(fmt.Sprint(err), "timed out") || time.Since(start)/time.Minute != 1 {
				t.Errorf("a stuck %s gave %v after %v", op, err, time.Since(start))
			}
		})
	}
	synctest.Test(t, func(t *testing.T) {
		j := mirror(src, t.TempDir())
		j.send.Timeout = time.Minute
		j.send.Intercept = func(*disk.Call) error { time.Sleep(50 * time.Second); return nil }
		j.mustSucceed(t) // slow is not stuck
	})
}

func TestDeepTreeCostsNoMoreForEachLevel(t *testing.T) {
	calls := func(depth int) int64 {
		tr := tree{}
		for i := range depth {
			tr[strings.Repeat("d/", i)+"f"] = "f"
		}
		var n atomic.Int64
		j := mirror(tr.write(t, quickDir(t)), quickDir(t))
		j.send.Intercept = func(*disk.Call) error { n.Add(1); return nil }
		j.receive.Intercept = j.send.Intercept
		j.mustSucceed(t)
		j.with(Delete).mustSucceed(t)
		return n.Load()
	}
	if shallow, deep := calls(deepTree()/4), calls(deepTree()); deep > 5*shallow {
		t.Errorf("%d calls at a quarter of the depth, and %d at the whole", shallow, deep)
	}
}

func TestFewDescriptorsCauseNoWaiting(t *testing.T) {
	tr := tree{}
	for i := range 20 {
		tr[fmt.Sprint(i)] = "x"
	}
	src := tr.write(t, quickDir(t))
	synctest.Test(t, func(t *testing.T) {
		budget := receive.BudgetFor(8)
		start := time.Now()
		var wg sync.WaitGroup
		for range 8 {
			j := mirror(src, quickDir(t))
			j.receive.Budget = budget
			wg.Go(func() { must(t, j.run().sender.err) })
		}
		wg.Wait()
		if time.Since(start) >= receive.BatchTime {
			t.Errorf("the transfers took %v", time.Since(start))
		}
	})
}
