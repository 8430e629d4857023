package transfer_test

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"

	. "example.com/rudp/cmd/rudpcat/internal/transfer"
)

func TestDelete(t *testing.T) {
	outside := tree{"precious": ""}.make(t)
	src := tree{"d/same": "", "d/x.tmp": "", "was-dir": "", "was-link/f": ""}.make(t)
	older := tree{"d/gone": "", "d/y.tmp": "", "gone/sub/f": "", "gone/z.tmp": "", "link": "-> " + outside, "was-dir/f": "", "was-link": "-> " + outside}
	for flags, want := range map[Flags]string{
		Delete:                  "d d/same d/y.tmp gone gone/z.tmp was-dir was-link was-link/f",
		Delete | DeleteExcluded: "d d/same was-dir was-link was-link/f",
	} {
		dest := older.make(t)
		mirror(src, dest).with(flags, "*.tmp").mustSucceed(t)
		wantNames(t, dest, strings.Fields(want)...)
		wantNames(t, outside, "precious")
		if !stat(t, dest+"/d").ModTime.Equal(stat(t, src+"/d").ModTime) {
			t.Error("the deletion has changed a directory's time")
		}
	}
}

func TestDeleteKeepsToWhatTheSourcesCover(t *testing.T) {
	src := tree{"a/d/1": "", "b/d/2": ""}.make(t)
	if !makePipe(t, src+"/a/d/skipped") {
		tree{"a/d/skipped": ""}.write(t, src)
	}
	for _, c := range []struct {
		flags         Flags
		sources, want string
	}{
		{0, "a/d b/d", "d d/1 d/2 d/skipped top"},
		{0, "a/ b/d", "d d/1 d/2 d/skipped"},
		{0, "a/d/1 b/d/2", "1 2 d d/2 d/gone d/skipped top"},
		{Relative, "a/./d/1", "d d/1 d/2 d/gone d/skipped top"},
	} {
		dest := tree{"d/2": "", "d/gone": "", "d/skipped": "", "top": ""}.make(t)
		mirror("", dest).from(src, strings.Fields(c.sources)...).with(c.flags | Delete).mustSucceed(t)
		wantNames(t, dest, strings.Fields(c.want)...)
	}
}

func TestDeleteSafeguards(t *testing.T) {
	src := tree{"f": "f", "z/f": "f"}.make(t)
	older := tree{"1": "", "2": "", "3": "", "z/gone": ""}
	kept := func(j copyJob, want string, cause string) {
		t.Helper()
		j.mustFail(t, cause)
		os.Remove(j.dest + "/f")
		os.Remove(j.dest + "/z/f")
		wantNames(t, j.dest, strings.Fields(want)...)
	}
	const all = "1 2 3 z z/gone"
	kept(mirror("", older.make(t)).from(src, "", "missing/").with(Delete), all, "nothing is deleted")

	j := mirror(src, older.make(t)).with(Delete | LimitDelete)
	kept(j, all, "--max-delete 0, and left 4")
	j.send.MaxDelete = 2
	kept(j, "1 z z/gone", "left 2")

	j = mirror(src, older.make(t)).with(Delete)
	j.send.Intercept = func(c *disk.Call) error {
		if c.Name == "z" && c.Op == "opendir" {
			return syscall.EACCES
		}
		return nil
	}
	kept(j, all, "permission denied")

	j = mirror(src, older.make(t)).with(Delete) // a file that has moved must arrive before the old one goes
	j.receive.Intercept = failing(syscall.EIO, "write")
	kept(j, all, "input/output error")
}

func TestNameChangesItsType(t *testing.T) {
	src, dest := tree{"empty": "f", "file/f": "f", "full": "f"}.make(t), tree{"empty/": "", "file": "", "full/mine": ""}.make(t)
	j := mirror(src, dest)
	j.receive.Overwrite = false
	j.mustFail(t, "3 failed")
	mirror(src, dest).mustFail(t, "full: a directory that is not empty")
	mirror(src, dest).with(Delete, "mine").mustFail(t, "full: a directory that is not empty")
	wantNames(t, dest, "empty", "file", "file/f", "full", "full/mine")
	mirror(src, dest).with(Delete).mustSucceed(t)
	wantSameTree(t, src, dest)
}

func TestIgnoredFileInADirectorysPlace(t *testing.T) {
	src, dest := tree{"m/f": "f", "z/": ""}.make(t), tree{"gone": "", "m": "mine", "z/kept": ""}.make(t)
	mirror(src, dest).with(IgnoreExisting|Delete).mustFail(t, "m: something that is not a directory", "f: --ignore-existing")
	wantNames(t, dest, "m", "z", "z/kept")
	wantContent(t, dest+"/m", "mine")
}

func TestSourceAndDestinationOverlap(t *testing.T) {
	if protocol.MachineTag() == "" {
		t.Skip("this machine has no name")
	}
	src := tree{"a": "a", "z/old": ""}.make(t)
	for range 2 {
		mirror(src, src+"/z").mustFail(t, "is the destination itself")
		wantNames(t, src, "a", "z", "z/a", "z/old")
	}
	mirror(src, src+"/z").with(0, "/z").mustSucceed(t)

	onto := mirror(src, src).with(Delete | InPlace)
	onto.send.Checksum = true
	onto.mustSucceed(t)
	mirror(src+"/z", src).with(Delete).mustFail(t, "it is a source of this copy")
	wantNames(t, src, "a", "old", "z", "z/a", "z/old")
	wantContent(t, src+"/a", "a")
}

func TestDirectoryThatShutsOutItsOwnerIsDeleted(t *testing.T) {
	skipOnWindows(t, "modes for directories")
	dest := tree{"closed/f": ""}.make(t)
	must(t, os.Chmod(dest+"/closed", 0))
	j := mirror(t.TempDir(), dest).with(Delete)
	j.receive.Intercept = func(c *disk.Call) error { // root is refused as any other user is
		if c.Op == "opendir" && c.Name == "closed" && stat(t, dest+"/closed").Mode.Perm() == 0 {
			return os.ErrPermission
		}
		return nil
	}
	j.mustSucceed(t)
	wantNames(t, dest)
}
