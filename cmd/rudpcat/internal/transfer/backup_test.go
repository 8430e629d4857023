package transfer_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"testing"

	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"

	. "example.com/rudp/cmd/rudpcat/internal/transfer"
)

func TestSnapshotsShareWhatHasNotChanged(t *testing.T) {
	big := random(1, 1<<20)
	for _, flags := range []Flags{archive, Perms} {
		src, base := tree{"d/same": big, "edited": big, "link": "-> d", "mode": "m"}.make(t), t.TempDir()
		mirror(src, base+"/monday").with(flags).mustSucceed(t)
		latest := Path("../monday")
		if hasLinks() {
			must(t, os.Symlink("monday", base+"/latest"))
			latest = "../latest"
		}
		monday := describe(t, base+"/monday")
		tree{"edited": big + "more", "new": "n"}.write(t, src)
		must(t, os.Chmod(src+"/mode", 0o400))

		j := mirror(src, base+"/tuesday").with(flags | Itemize).asked(func(o *Options) { o.LinkDest = []Path{"../never", latest} })
		if o := j.mustSucceed(t); o.sent > 5000 || slices.Contains(o.sender.planned, "d/same") || len(o.sender.notices) != 1 {
			t.Errorf("%d bytes were sent for %q, with the notices %q", o.sent, o.sender.changes, o.sender.notices)
		}
		wantSameTree(t, src, j.dest)
		for name, links := range map[string]uint64{"d/same": 2, "link": 2, "edited": 1, "mode": 1} {
			if got := stat(t, j.dest+"/"+name).Links; got != links {
				t.Errorf("%s has %d names", name, got)
			}
		}

		must(t, os.Chmod(src+"/d/same", 0o400))
		j.with(flags | InPlace).asked(func(*Options) {}).mustSucceed(t)
		wantSameTree(t, src, j.dest)
		if got := describe(t, base+"/monday"); !maps.Equal(got, monday) {
			t.Errorf("the older snapshot has become %v", got)
		}

		j.dest, j.receive.Intercept = base+"/other-disk", failing(syscall.EXDEV, "link")
		j.mustSucceed(t)
		wantSameTree(t, src, j.dest)
	}
}

func TestBackups(t *testing.T) {
	newer := tree{"d/edited": "newer", "same": "same", "was-file/": "", "link": "-> new"}
	older := tree{"d/edited": "old", "gone/f": "gone", "was-file": "file", "link": "-> old"}
	for name, c := range map[string]struct {
		options Options
		fault   disk.Interceptor
		want    string
	}{
		"beside":        {Options{}, nil, "dest/d/edited~ dest/gone/f~ dest/link~ dest/was-file~"},
		"with a suffix": {Options{Suffix: ".old", Flags: InPlace}, nil, "dest/d/edited.old dest/gone/f.old dest/link.old dest/was-file.old"},
		"elsewhere":     {Options{BackupDir: "../attic/1"}, nil, "attic/1/d/edited attic/1/gone/f attic/1/link attic/1/was-file"},
		"inside":        {Options{BackupDir: "attic", Flags: DeleteFirst}, nil, "dest/attic/d/edited dest/attic/gone/f dest/attic/link dest/attic/was-file"},
		"on another disk": {Options{BackupDir: "../attic"}, func(c *disk.Call) error {
			if c.Op == "link" || c.Op == "rename" && c.Name == c.NewName {
				return syscall.EXDEV
			}
			return nil
		}, "attic/d/edited attic/gone/f attic/link attic/was-file"},
	} {
		t.Run(name, func(t *testing.T) {
			base := t.TempDir()
			src, dest := newer.make(t), older.write(t, base+"/dest")
			must(t, errors.Join(os.Chmod(dest+"/gone", 0o700), os.Chmod(dest+"/gone/f", 0o640)))
			before := describe(t, dest)
			j := mirror(src, dest).with(0).asked(func(o *Options) {
				*o = c.options
				o.Flags |= archive | Backup | Delete
			})
			j.receive.Intercept = c.fault
			for range 2 {
				j.mustSucceed(t)
				after, backups := describe(t, base), strings.Fields(c.want)
				for i, original := range []string{"d/edited", "gone/f", "link", "was-file"} {
					if after[backups[i]] != before[original] {
						t.Errorf("%s is %q, want %q", backups[i], after[backups[i]], before[original])
					}
				}
				wantMode(t, path.Dir(base+"/"+backups[1]), 0o700)
				wantContent(t, dest+"/d/edited", "newer")
			}
		})
	}
}

func TestBackupDoesNotPassForASourceOfItsName(t *testing.T) {
	src, dest := tree{"f": "first", "f~": "the source's own"}.make(t), t.TempDir()
	j := mirror(src, dest).with(archive | Backup)
	j.mustSucceed(t)
	tree{"f": "second"}.write(t, src)
	j.mustSucceed(t)
	for name, want := range map[string]string{"f": "second", "f~": "the source's own", "f~~": "first"} {
		wantContent(t, dest+"/"+name, want)
	}
	must(t, os.Remove(src+"/f"))
	j.with(archive | Backup | Delete).mustSucceed(t)
	wantContent(t, dest+"/f~", "the source's own")
	wantContent(t, dest+"/f~~~", "second")
}

func TestDeletionSparesTheBackupsOfOtherDays(t *testing.T) {
	src, dest := t.TempDir(), t.TempDir()
	for _, day := range []string{"1", "2"} {
		tree{"gone": day}.write(t, dest)
		mirror(src, dest).with(Delete | Backup).asked(func(o *Options) { o.BackupDir = Path("old/" + day) }).mustSucceed(t)
	}
	wantNames(t, dest, "old", "old/1", "old/1/gone", "old/2", "old/2/gone")
}

func TestRemoveSources(t *testing.T) {
	dest := tree{"same": "same", "looks-same": "old"}.make(t)
	src := tree{"a-changes": "a", "d/f": "f", "link": "-> d", "looks-same": "new", "newer": "source", "same": "same", "x.o": "", "z-fails": "z"}.make(t)
	tree{"newer": "kept"}.write(t, dest)
	setTime(t, dest+"/looks-same", stat(t, src+"/looks-same").ModTime)
	must(t, os.Link(src+"/d/f", src+"/second-name"))
	j := mirror(src, dest).with(archive|HardLinks|Update|RemoveSources, "*.o")

	j.send.DryRun = true
	j.mustSucceed(t)
	j.send.DryRun, j.receive.Intercept = false, failing(syscall.EIO, "sync")
	j.mustFail(t)
	wantNames(t, src, "a-changes", "d", "d/f", "link", "looks-same", "newer", "same", "second-name", "x.o", "z-fails")

	j.receive.Intercept = func(c *disk.Call) error {
		if c.Op == "rename" && c.NewName == "z-fails" {
			tree{"a-changes": "edited"}.write(t, src)
			return syscall.EIO
		}
		return nil
	}
	j.mustFail(t, "a-changes: not removed", "z-fails: input/output")
	wantNames(t, src, "a-changes", "d", "newer", "x.o", "z-fails")
	wantContent(t, dest+"/looks-same", "new")

	mirror(dest, dest).with(RemoveSources).mustFail(t, "its own source")
	wantContent(t, dest+"/same", "same")
}

func TestSourceStaysIfItsCopyDoesNot(t *testing.T) {
	src := tree{"d/f": "f", "edited": "mine", "intact": "i", "removed": "r", "replaced": "mine"}.make(t)
	dest := tree{"extra": ""}.make(t)
	j := mirror(src, dest).with(Delete | RemoveSources)
	j.receive.Intercept = func(c *disk.Call) error {
		if c.Op != "unlink" || c.Name != "extra" { // which is deleted once every copy is in place
			return nil
		}
		tree{"edited": "your", "other": "your"}.write(t, dest)
		setTime(t, dest+"/other", stat(t, dest+"/replaced").ModTime)
		return errors.Join(os.Rename(dest+"/other", dest+"/replaced"), os.Remove(dest+"/removed"), os.RemoveAll(dest+"/d"))
	}
	j.mustFail(t, "removed: its source is not removed", "replaced: its source is not removed")
	wantNames(t, src, "d", "d/f", "edited", "removed", "replaced")
}

func TestChmod(t *testing.T) {
	for _, c := range []struct {
		clauses    Chmod
		from, want uint32
		isDir      bool
	}{
		{"D750,F640", 0o777, 0o640, false}, {"D2750,F640", 0o777, 0o2750, true}, {"go-w", 0o666, 0o644, false}, {"+w", 0o444, 0o644, false},
		{"a+X", 0o644, 0o644, false}, {"a+X", 0o744, 0o755, false}, {"ugo=rwX", 0o600, 0o777, true}, {"Dg+s,o=", 0o755, 0o2750, true},
		{"u+s", 0o755, 0o4755, false}, {"D+t", 0o777, 0o1777, true},
	} {
		edits, err := c.clauses.Compile(0o022)
		if got := disk.UnixMode(edits.Apply(disk.FileMode(c.from), c.isDir)); err != nil || got != c.want {
			t.Errorf("%s makes %o of %o (%v), want %o", c.clauses, got, c.from, err, c.want)
		}
	}
	for _, bad := range []string{"", "8", "u", "go-w,", "DF644", "17777"} {
		if new(Chmod).Set(bad) == nil {
			t.Errorf("%q is taken for a mode", bad)
		}
	}
}

func TestChown(t *testing.T) {
	needRoot(t)
	j := mirror(tree{"d/f": ""}.make(t), t.TempDir()).with(archive)
	j.send.Chmod, j.send.Chown = "D750,F640", Chown{User: "1234", Group: "2345"}
	j.mustSucceed(t)
	wantOwner(t, j.dest+"/d", 1234, 2345, fs.ModeDir|0o750)
	wantOwner(t, j.dest+"/d/f", 1234, 2345, 0o640)
	j.send.Chown = Chown{Group: "no such group"}
	j.mustFail(t, "has no group")
}

func TestOptionsSurviveJSONAndTheWire(t *testing.T) {
	want := Options{Flags: archive, Checksum: true, DryRun: true, MaxDelete: 3, LinkDest: []Path{"a\xff", "b"}, BackupDir: "c", Suffix: "d",
		Chmod: "go-w", Chown: Chown{User: "e", Group: "f"}, Checkpoint: Checkpoint{Through: "g", Except: []Path{"h"}}}
	encoded, err := json.Marshal(want)
	must(t, err)
	var fromJSON Options
	must(t, json.Unmarshal(encoded, &fromJSON))
	for _, got := range []Options{fromJSON, (&protocol.Message{Body: protocol.EncodeOptions(&want)}).Options()} {
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v", got)
		}
	}
}

// confinedTrees returns a directory with a root in it, whose links lead in and out.
func confinedTrees(t *testing.T) (base string) {
	base = tree{"outside/f": "secret", "root/in/f": "inside", "root/inner": "-> in", "root/out": "-> ../outside", "root/file": "-> ../outside/f"}.make(t)
	needLinks(t)
	must(t, os.Symlink(base+"/outside", base+"/root/absolute"))
	return base
}

func TestConfinedPathsStayInside(t *testing.T) {
	base := tree{"outside/f": "secret", "root/in/": ""}.make(t)
	src := tree{"planted": ""}.make(t)
	for _, path := range []string{"../outside", filepath.FromSlash("in/../../outside"), base + "/outside", filepath.Join(base, "outside")} {
		reading := mirror("", t.TempDir())
		reading.sources = []walk.Source{walk.BySlash(path + "/")}
		reading.send.Root = base + "/root"
		reading.mustFail(t)
		wantNames(t, reading.dest)

		writing := mirror(src, path)
		writing.receive.Root = base + "/root"
		writing.mustFail(t)
		wantNames(t, base+"/outside", "f")
	}
}

func TestConfinedSenderReadsNothingOutside(t *testing.T) {
	base := confinedTrees(t)
	for _, path := range []string{"../outside/f", "out/f", "out/", "absolute/f", "in/../../outside/f", base + "/outside/f", "*/../../outside/f", "..", "/dev/stdin"} {
		j := mirror("", t.TempDir()).with(RemoveSources)
		j.sources, j.send.Root = []walk.Source{{Path: path, Name: walk.BySlash(path).Name, Pattern: true}}, base+"/root"
		j.mustFail(t)
		wantNames(t, j.dest)
	}
	j := mirror("", t.TempDir()).with(FilesFrom)
	j.sources = []walk.Source{walk.BySlash("/")}
	j.send.Names, j.send.Root = []Path{"out/f", "file", "inner/f"}, base+"/root"
	j.mustFail(t, "leads outside")
	wantNames(t, j.dest, "file", "inner", "inner/f")
	if !strings.Contains(fmt.Sprint(j.with(CopyLinks).run().sender.err), "-L is not allowed") {
		t.Error("-L is allowed")
	}
	wantContent(t, base+"/outside/f", "secret")
}

func TestConfinedReceiverWritesNothingOutside(t *testing.T) {
	base, src := confinedTrees(t), tree{"f": "secret"}.make(t)
	setTime(t, src+"/f", stat(t, base+"/outside/f").ModTime)
	outside := describe(t, base+"/outside")
	confined := func(dest string, options Options) copyJob {
		j := mirror(src, dest).with(0).asked(func(o *Options) { *o = options })
		j.receive.Root = base + "/root"
		return j
	}
	for _, dest := range []string{"..", "../new", "out", "absolute/", "out/new"} {
		confined(dest, Options{Flags: MakePath}).mustFail(t, "leads outside")
	}
	for _, path := range []Path{"../../outside", "../out", "../absolute", "/out"} {
		confined("in", Options{LinkDest: []Path{path}}).mustFail(t, "leads outside")
		confined("in", Options{Flags: Backup, BackupDir: path}).mustFail(t, "leads outside")
	}
	for _, path := range []Path{"../outside", "out", "absolute", Path(base + "/outside")} { // as under `recv`
		for _, options := range []Options{{LinkDest: []Path{path}}, {Flags: Backup, BackupDir: path}} {
			j := mirror(src, base+"/root")
			j.send.Options = options
			j.mustFail(t, "leads outside")
		}
	}
	confined("/inner", Options{Flags: Backup, BackupDir: "/attic"}).mustSucceed(t)
	wantContent(t, base+"/root/attic/f", "inside")
	confined("/new/deep/", Options{Flags: MakePath, LinkDest: []Path{"../../inner"}}).mustSucceed(t)
	if stat(t, base+"/root/new/deep/f").Links != 2 || !maps.Equal(describe(t, base+"/outside"), outside) || stat(t, base+"/outside/f").Links != 1 {
		t.Errorf("the trees are %v", describe(t, base))
	}
}
