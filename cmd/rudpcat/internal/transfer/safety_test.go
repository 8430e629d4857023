package transfer_test

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer/acl"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/partial"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/cmd/rudpcat/internal/transfer/send"
	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"

	. "example.com/rudp/cmd/rudpcat/internal/transfer"
)

// asked returns the job as `cp` runs it, where both ends have the user's options.
func (j copyJob) asked(change func(*Options)) copyJob {
	options := j.send.Options
	change(&options)
	j.send.Options, j.receive.Asked = options, &options
	return j
}

func wantMode(t *testing.T, path string, want fs.FileMode) {
	t.Helper()
	if got := stat(t, path).Mode; got != disk.StoredMode(got.Type()|want) {
		t.Errorf("%s has the mode %v, want %v", path, got, want)
	}
}

func wantResult(t *testing.T, o outcome, want error) {
	t.Helper()
	for _, err := range []error{o.sender.err, o.receiver.err} {
		for _, class := range []error{ErrVanished, ErrDeleteLimit} {
			if !errors.Is(err, want) || errors.Is(err, class) != (class == want) {
				t.Errorf("got %v, which is of another class", err)
			}
		}
	}
}

// countCalls counts the calls of one kind on names that start so.
func countCalls(n *atomic.Int64, op, prefix string) disk.Interceptor {
	return func(c *disk.Call) error {
		if c.Op == op && strings.HasPrefix(c.Name, prefix) {
			n.Add(1)
		}
		return nil
	}
}

func TestSizeAndTimeAreTrustedOnlyUnderTimes(t *testing.T) {
	big := random(1, 4<<20)
	src, dest := tree{"big": big, "conf": "1.0.2"}.make(t), tree{"big": big, "conf": "1.0.1"}.make(t)
	for _, path := range []string{src + "/big", src + "/conf", dest + "/big", dest + "/conf"} {
		setTime(t, path, time.Unix(5e8, 0))
	}
	j := mirror(src, dest)
	j.send.Bet = 0
	j.with(Times).mustSucceed(t)
	wantContent(t, dest+"/conf", "1.0.1")

	before := stat(t, dest+"/big")
	if o := j.mustSucceed(t); o.sent+o.answered > 5000 || !before.Identical(stat(t, dest+"/big")) {
		t.Errorf("the comparison took %d bytes, or touched the file", o.sent+o.answered)
	}
	wantContent(t, dest+"/conf", "1.0.2")
}

func TestRetryReadsNoFinishedFileAgain(t *testing.T) {
	src := tree{"a/done": random(1, 100_000), "b-failed": "new", "c-done": random(2, 100_000), "m": random(3, 2<<20), "z": "new"}.make(t)
	dest := tree{"b-failed": "old", "z": "old"}.make(t)
	for _, name := range []string{"/b-failed", "/z"} {
		setTime(t, dest+name, stat(t, src+name).ModTime)
	}
	first := mirror(src, dest)
	first.before = cutAt(1 << 20)
	first.send.Intercept = func(c *disk.Call) error {
		if c.Op == "open" && c.Name == "b-failed" {
			return syscall.EIO
		}
		return nil
	}
	retry := mirror(src, dest)
	retry.send.Checkpoint, retry.send.Bet = first.mustFail(t).receiver.Checkpoint(), 0
	var reads atomic.Int64
	retry.send.Intercept = func(c *disk.Call) error {
		if c.Op == "read" && strings.HasSuffix(c.Name, "done") {
			reads.Add(1)
		}
		return nil
	}
	retry.receive.Intercept = retry.send.Intercept
	retry.mustSucceed(t)
	if reads.Load() > 0 {
		t.Errorf("finished files were read %d times after %+v", reads.Load(), retry.send.Checkpoint)
	}
	wantSameTree(t, src, dest)
}

func TestHalfWrittenFileIsNotTakenForNewer(t *testing.T) {
	for _, flags := range []Flags{Update | InPlace, IgnoreExisting, Update} {
		dest := tree{"disk": random(1, 2<<20)}.make(t)
		src := tree{"disk": random(2, 2<<20)}.make(t)
		j := mirror(src, dest).with(Times | InPlace)
		j.before = cutAt(1 << 20)
		j.mustFail(t)
		mirror(src, dest).with(Times | Delete | flags).mustSucceed(t)
		wantSameTree(t, src, dest)
	}
}

func TestInPlaceTellsTheNamesOfAnOldFileApart(t *testing.T) {
	for _, flags := range []Flags{InPlace | Times, InPlace | HardLinks | Times, InPlace | Update} {
		for _, edited := range []string{"a", "b", "both"} {
			src, dest := tree{"a": "first"}.make(t), t.TempDir()
			must(t, os.Link(src+"/a", src+"/b"))
			mirror(src, dest).with(HardLinks).mustSucceed(t)
			if edited == "both" {
				tree{"a": "second"}.write(t, src)
			} else {
				must(t, os.Remove(src+"/"+edited))
				tree{edited: "second"}.write(t, src)
			}
			mirror(src, dest).with(flags).mustSucceed(t)
			wantSameTree(t, src, dest)
			if linked := stat(t, dest+"/a").Same(stat(t, dest+"/b")); linked != (edited == "both") {
				t.Errorf("with %s edited, it is %v that the names are one file", edited, linked)
			}
		}
	}
}

// A file server may show the tops of two volumes with one ID. Here the one directory
// changes its contents between the two listings, which looks the same to the walk.
func TestSourcesThatShowOneID(t *testing.T) {
	src, dest := tree{"volume/a": "a", "volume/hidden-b": "b"}.make(t), tree{"a": "a", "b": "b"}.make(t)
	j := mirror("", dest).from(src, "volume/", "volume/./").with(Delete, "hidden-*")
	var listings atomic.Int64
	j.send.Intercept = func(c *disk.Call) error {
		if c.Op == "opendir" && strings.HasSuffix(c.Name, "/./") && listings.Add(1) == 1 {
			return os.Rename(src+"/volume/hidden-b", src+"/volume/b")
		}
		return nil
	}
	j.mustSucceed(t)
	wantNames(t, dest, "a", "b")
}

func TestStreamThatWasCutIsNotPutInPlace(t *testing.T) {
	j := mirror("", tree{"backup": "whole"}.make(t)+"/backup")
	j.sources = []walk.Source{walk.BySlash("/dev/null")}
	j.send.ConfirmEnd = func(context.Context) error { return errors.New("interrupted") }
	j.mustFail(t, "interrupted")
	wantContent(t, j.dest, "whole")
}

func TestOnlyAFileWithHolesIsAskedForThem(t *testing.T) {
	content := "x" + string(protocol.ZeroBlock[:]) + string(protocol.ZeroBlock[:]) + random(1, 100_000)
	src := tree{"f": content}.make(t)
	if stat(t, src+"/f").HasHoles() {
		t.Skip("the file system stores no zeros")
	}
	var seeks atomic.Int64
	j := mirror(src, t.TempDir())
	j.send.Bet, j.send.Intercept = 0, countCalls(&seeks, "seek", "")
	j.mustSucceed(t)
	if seeks.Load() > 0 {
		t.Error("SEEK_DATA was used")
	}
}

func TestParentsOfANewDestinationAreSynced(t *testing.T) {
	skipOnWindows(t, "call that syncs a directory")
	base := t.TempDir()
	j := mirror(t.TempDir(), base+"/a/b").with(MakePath)
	var calls []string
	var mu sync.Mutex
	j.receive.Intercept = func(c *disk.Call) error {
		mu.Lock()
		defer mu.Unlock()
		if c.Op == "sync" || c.Op == "opendir" {
			calls = append(calls, c.Op+" "+strings.TrimPrefix(c.Name, base))
		}
		return nil
	}
	j.mustSucceed(t)
	if got := strings.Join(calls, ", "); !strings.HasPrefix(got, "opendir /., sync ., opendir /a/., sync .") {
		t.Errorf("the calls are: %s", got)
	}
}

func TestOneSpecialFileIsMadeAnew(t *testing.T) {
	skipOnWindows(t, "special files")
	src, dest := t.TempDir(), t.TempDir()
	makePipe(t, src+"/pipe")
	for _, to := range []string{dest + "/", dest + "/pipe", dest + "/pipe"} {
		mirror("", to).from(src, "pipe").with(archive).mustSucceed(t)
		wantSameTree(t, src, dest)
	}
}

func TestNoDestinationIsMadeForNoSource(t *testing.T) {
	base := t.TempDir()
	wantResult(t, mirror(base+"/missing", base+"/new").with(Delete|DeleteFirst).run(), ErrIncomplete)
	wantNames(t, base)
}

func TestPartialThatOthersMayHaveOpenIsOnlyRead(t *testing.T) {
	skipOnWindows(t, "modes for other users")
	content := random(1, 1<<20)
	src, dest := tree{"dump": content}.make(t), tree{partial.Name("dump"): content[:1<<19]}.make(t)
	must(t, os.Chmod(src+"/dump", 0o600))
	if os.Chown(dest+"/"+partial.Name("dump"), os.Geteuid()+1, -1) == nil {
		must(t, os.Chmod(dest+"/"+partial.Name("dump"), 0o600))
	}
	spy, err := os.Open(dest + "/" + partial.Name("dump"))
	must(t, err)
	defer spy.Close()
	if o := mirror(src, dest).mustSucceed(t); o.sent > 1<<19+2*send.MaxBet {
		t.Errorf("%d bytes were sent", o.sent)
	}
	wantSameTree(t, src, dest)
	if seen, _ := io.ReadAll(spy); len(seen) != 1<<19 || stat(t, dest+"/dump").Owner.User != int64(os.Geteuid()) {
		t.Errorf("the other user sees %d bytes, of a file of %v", len(seen), stat(t, dest+"/dump").Owner)
	}
}

func TestFilePlantedInASharedDirectoryPassesNothingOn(t *testing.T) {
	needRoot(t)
	for _, flags := range []Flags{0, InPlace} {
		src, dest := tree{"dump": "secret"}.make(t), tree{"dump": ""}.make(t)
		must(t, errors.Join(os.Chmod(src+"/dump", 0o600), os.Chmod(dest, 0o777|fs.ModeSticky), os.Chown(dest+"/dump", 1234, 1234)))
		mirror(src, dest).with(flags).mustSucceed(t)
		wantOwner(t, dest+"/dump", 0, int64(os.Getegid()), 0o600)
	}
}

func needACLs(t *testing.T, path string, kind disk.ACLKind, list acl.List) {
	if entryAt(path).SetACL(kind, list) != nil {
		t.Skip("the file system has no POSIX ACLs")
	}
}

func TestNoACLWidensWhoCanRead(t *testing.T) {
	named, member := person{1001, 3001}, person{1003, int64(os.Getegid())}
	src := tree{"shared": "new", "denied": "new", "replaced": "new", "masked": "new", "private": "new", "public": "new"}.make(t)
	dest := tree{"replaced": "older", "masked": "older"}.make(t)
	must(t, errors.Join(os.Chmod(src, 0o755), os.Chmod(dest, 0o755), os.Chmod(dest+"/replaced", 0o640)))
	for _, name := range []string{"replaced", "masked", "private"} {
		must(t, os.Chmod(src+"/"+name, 0o640))
	}
	needACLs(t, src+"/shared", disk.AccessACL, sharedWith(1001, 6, 0o660))
	needACLs(t, src+"/denied", disk.AccessACL, sharedWith(1001, 0, 0o644))
	needACLs(t, dest+"/masked", disk.AccessACL, sharedWith(1001, 6, 0o600))
	needACLs(t, dest, disk.DefaultACL, sharedWith(1001, 7, 0o770))
	wantReaders := func(who person, want string) {
		t.Helper()
		now := readState(t, dest)
		got := slices.DeleteFunc(slices.Sorted(maps.Keys(now)), func(name string) bool { return name == "." || !who.reads(now, name) })
		if strings.Join(got, " ") != want {
			t.Errorf("%v reads %q, want %q", who, got, want)
		}
	}
	for _, flags := range []Flags{0, archive | Xattrs} {
		mirror(src, dest).with(flags).mustSucceed(t)
		wantReaders(named, "public")
		wantReaders(member, "replaced")
	}

	needACLs(t, src, disk.DefaultACL, sharedWith(1002, 5, 0o750))
	j := mirror(src, dest).with(ACLs | Itemize)
	j.mustSucceed(t)
	wantReaders(named, "public shared")
	wantReaders(member, "masked private public replaced")
	if got, _ := entryAt(dest).ACL(disk.DefaultACL); !slices.Equal(got, sharedWith(1002, 5, 0o750)) {
		t.Errorf("the default ACL is %v", got)
	}
	if o := j.mustSucceed(t); o.sender.changes != nil {
		t.Errorf("a second run changes %q", o.sender.changes)
	}

	j.dest, j.receive.Intercept = t.TempDir(), failing(syscall.ENOTSUP, "setacl")
	j.mustFail(t, "cannot set its ACL")
	wantMode(t, j.dest+"/shared", 0o600)
}

func TestInheritedACLEndsWhenTheSourceBecomesPrivate(t *testing.T) {
	for _, broken := range []bool{false, true} {
		src, dest := tree{"d/f": "", "edited": "old", "same": "same"}.make(t), t.TempDir()
		must(t, errors.Join(os.Chmod(src, 0o755), os.Chmod(src+"/d", 0o755), os.Chmod(src+"/d/f", 0o644)))
		needACLs(t, dest, disk.DefaultACL, sharedWith(1001, 5, 0o750))
		j := mirror(src, dest).with(archive)
		j.mustSucceed(t)
		tree{"edited": random(1, 2<<20)}.write(t, src)
		must(t, errors.Join(os.Chmod(src+"/d", 0o750), os.Chmod(src+"/edited", 0o640), os.Chmod(src+"/same", 0o640)))
		if broken {
			first := j
			first.before = cutAt(1 << 20)
			first.mustFail(t)
		}
		j.mustSucceed(t)
		wantSameTree(t, src, dest)
		for _, name := range []string{"d/f", "edited", "same"} {
			if (person{1001, 3001}).reads(readState(t, dest), name) {
				t.Errorf("the named user still reads %s (after a break: %v)", name, broken)
			}
		}
	}
}

func TestModeThatMayNotBeNarrowedIsAFailure(t *testing.T) {
	skipOnWindows(t, "modes for other users")
	for _, name := range []string{"d", "d/f"} {
		src := tree{"d/f": "same"}.make(t)
		must(t, errors.Join(os.Chmod(src+"/d", 0o755), os.Chmod(src+"/d/f", 0o644)))
		j := mirror(src, t.TempDir()).with(Perms)
		j.receive.Overwrite = false
		j.mustSucceed(t)
		j.mustSucceed(t)
		must(t, os.Chmod(src+"/"+name, 0o700))
		j.mustFail(t, name+": it stays open to more people")
		j.with(Times).mustSucceed(t)
	}
}

func TestGroupThatCannotBeKeptGetsNoRights(t *testing.T) {
	needRoot(t)
	j := mirror(tree{"f": "newer"}.make(t), tree{"f": "old"}.make(t))
	must(t, errors.Join(os.Chown(j.dest+"/f", 0, 2345), os.Chmod(j.dest+"/f", 0o660)))
	j.receive.Intercept = failing(syscall.EPERM, "chown")
	j.mustSucceed(t)
	wantMode(t, j.dest+"/f", 0o600)
}

func TestWithoutOverwriteASenderOnlyAdds(t *testing.T) {
	src, dest := tree{"d/new": "", "d/same": "same"}.make(t), tree{"d/same": "same"}.make(t)
	must(t, errors.Join(os.Chmod(src+"/d", 0o777), os.Chmod(dest+"/d", 0o700), os.Chmod(dest+"/d/same", 0o600), os.Chmod(dest, 0o700)))
	j := mirror(src, dest).with(archive | Backup | InPlace)
	j.send.Chmod, j.receive.Overwrite = "a+rwx", false
	j.mustSucceed(t)
	wantNames(t, dest, "d", "d/new", "d/same")
	for path, mode := range map[string]fs.FileMode{"": 0o700, "/d": 0o700, "/d/same": 0o600} {
		wantMode(t, dest+path, mode)
	}
	j.with(Delete|Backup).mustFail(t, "--overwrite")
	j.send.Chown, j.receive.AllowOwners = Chown{User: "1234"}, false
	j.mustFail(t, "--allow-owners")
}

func TestRefusedPathsAreNotWritten(t *testing.T) {
	j := mirror(tree{".ssh/authorized_keys": "key", "photo": ""}.make(t), t.TempDir())
	j.receive.Refuse = func(path string) error {
		if path == ".ssh" {
			return errors.New("not here")
		}
		return nil
	}
	j.mustFail(t, ".ssh: not here")
	wantNames(t, j.dest, "photo")
}

func TestVanishedFilesDoNotStopDeletion(t *testing.T) {
	for _, op := range []string{"stat", "open", "opendir"} {
		src := tree{"keep": "", "short-lived": "x"}.make(t)
		if op == "opendir" {
			src = tree{"keep": "", "short-lived/f": "x"}.make(t)
		}
		dest := tree{"long-gone": "", "longer-gone": ""}.make(t)
		mirror(src, dest).mustSucceed(t)
		j := mirror(src, dest).with(Delete | LimitDelete)
		j.send.Intercept = func(c *disk.Call) error {
			if c.Op == op && c.Name == "short-lived" {
				return fs.ErrNotExist
			}
			return nil
		}
		j.send.MaxDelete = 1
		wantResult(t, j.run(), ErrDeleteLimit)
		wantResult(t, j.run(), ErrVanished)
		wantSameTree(t, src, dest)
		wantResult(t, j.from(src, "", "missing").run(), ErrIncomplete)
	}
}

func TestSourceThatVanishesWholeIsAFailure(t *testing.T) {
	src, dest := tree{"a": "", "b": ""}.write(t, t.TempDir()+"/src"), tree{"a": "", "b": "", "gone": ""}.make(t)
	j := mirror(src, dest).with(Delete)
	j.send.Intercept = func(c *disk.Call) error {
		if c.Op == "stat" && c.Name == "a" {
			return os.RemoveAll(src)
		}
		return nil
	}
	wantResult(t, j.run(), ErrIncomplete)
	wantNames(t, dest, "a", "b", "gone")
}
