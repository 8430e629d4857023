package transfer_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer/accounts"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"

	. "example.com/rudp/cmd/rudpcat/internal/transfer"
)

func entryAt(path string) disk.Entry {
	return disk.Entry{Dir: new(disk.System).WorkingDir(), Name: path}
}

// setXattr reports whether the file system took the attribute.
func setXattr(path, name, value string) bool {
	return entryAt(path).SetXattr(disk.Xattr{Name: name, Value: value}) == nil
}

func needRoot(t *testing.T) {
	skipOnWindows(t, "numbered owners")
	if os.Lchown(t.TempDir(), 1234, 2345) != nil {
		t.Skip("this user cannot give files away")
	}
}

func wantOwner(t *testing.T, path string, user, group int64, mode fs.FileMode) {
	t.Helper()
	if info := stat(t, path); info.Owner != (disk.Owner{User: user, Group: group}) || info.Mode != mode {
		t.Errorf("%s is %v, of %v; want %v, of %d:%d", path, info.Mode, info.Owner, mode, user, group)
	}
}

func TestRightsOfAGroupPassToNoOther(t *testing.T) {
	skipOnWindows(t, "numbered owners")
	src := tree{"d/": "", "foreign": "", "own": "", "public": ""}.make(t)
	other := 2345
	if groups, _ := os.Getgroups(); os.Geteuid() != 0 && len(groups) > 0 {
		other = groups[len(groups)-1]
	}
	for name, mode := range map[string]fs.FileMode{"d": 0o750, "foreign": 0o640, "own": 0o640, "public": 0o644} {
		must(t, os.Chmod(src+"/"+name, mode))
		if name != "own" && (other == os.Getegid() || os.Lchown(src+"/"+name, -1, other) != nil) {
			t.Skip("this user has no second group")
		}
	}
	for flags, modes := range map[Flags]map[string]fs.FileMode{
		0:      {"d": 0o700, "foreign": 0o600, "own": 0o640, "public": 0o644},
		Groups: {"d": 0o750, "foreign": 0o640},
	} {
		j := mirror(src, t.TempDir()).with(flags)
		j.mustSucceed(t)
		for name, want := range modes {
			if got := stat(t, j.dest+"/"+name).Mode.Perm(); got != want&^disk.Umask {
				t.Errorf("with flags %v, %s is %v, want %v", flags, name, got, want&^disk.Umask)
			}
		}
	}
}

func TestArchive(t *testing.T) {
	src, dest := tree{"d/f": "f", "link": "-> d", "setuid": "s"}.make(t), tree{"link": "-> d", "pipe": "a file"}.make(t)
	must(t, os.Chmod(src+"/setuid", 0o755|fs.ModeSetuid))
	must(t, os.Chmod(src, 0o750))
	makePipe(t, src+"/pipe")
	makePipe(t, dest+"/pipe2")
	setTime(t, src+"/link", time.Unix(1e9, 0))
	j := mirror(src, dest).with(archive | Delete | Itemize)
	j.mustSucceed(t)
	wantSameTree(t, src, dest)
	if a, b := stat(t, src), stat(t, dest); a.Mode != b.Mode || !a.ModTime.Equal(b.ModTime) {
		t.Errorf("the destination itself is %v of %v", b.Mode, b.ModTime)
	}
	if o := j.mustSucceed(t); o.sender.changes != nil {
		t.Errorf("a second run changes %q", o.sender.changes)
	}
}

func TestOwners(t *testing.T) {
	needRoot(t)
	src := tree{"f": "new", "link": "-> f"}.make(t)
	must(t, os.Lchown(src+"/link", 3456, 4567))
	must(t, os.Chown(src+"/f", 1234, 2345))
	must(t, os.Chmod(src+"/f", 0o755|fs.ModeSetuid))

	j := mirror(src, t.TempDir()).with(archive)
	j.mustSucceed(t)
	wantOwner(t, j.dest+"/f", 1234, 2345, 0o755|fs.ModeSetuid)
	wantOwner(t, j.dest+"/link", 3456, 4567, stat(t, src+"/link").Mode)

	j.dest, j.receive.AllowOwners = t.TempDir(), false
	j.mustFail(t, "owners are not copied without the receiver's --allow-owners")
	wantOwner(t, j.dest+"/f", 0, int64(os.Getegid()), 0o755)

	j = mirror(src, t.TempDir()).with(archive)
	j.receive.Intercept = failing(syscall.EPERM, "chown")
	j.mustFail(t, "cannot set its owner")
	wantOwner(t, j.dest+"/f", 0, int64(os.Getegid()), 0o755) // and not set-user-ID to root

	j = mirror(src, tree{"f": "older"}.make(t))
	must(t, os.Chown(j.dest+"/f", 77, 88))
	j.mustSucceed(t)
	wantOwner(t, j.dest+"/f", 77, 88, 0o644)
}

func TestOwnersGoByName(t *testing.T) {
	skipOnWindows(t, "numbered owners")
	var a accounts.Table
	if got := a.Owner(&protocol.NamedOwner{Owner: disk.Owner{User: 77, Group: 88}, UserName: "root", GroupName: "no such group"}); got != (disk.Owner{User: 0, Group: 88}) {
		t.Errorf("got %v", got)
	}
	if named := (&accounts.Table{Numeric: true}).NameOwner(disk.Owner{User: 1, Group: 1}); named.UserName+named.GroupName != "" {
		t.Errorf("--numeric-ids sends %v", named)
	}
}

func TestSenderAloneCausesNothing(t *testing.T) {
	src, dest := tree{"f": "f"}.make(t), tree{"mine": "mine"}.make(t)
	must(t, os.Chmod(src+"/f", 0o755|fs.ModeSetuid))
	j := mirror(src, dest).with(archive | Delete)
	j.receive.AllowDelete = false
	j.mustFail(t, "--allow-delete")
	wantNames(t, dest, "mine")

	j = mirror(src, dest).with(archive | Delete)
	j.receive.Asked = new(Options) // a download, for which the user gave no flags
	j.mustSucceed(t)
	wantNames(t, dest, "f", "mine")
	wantMode(t, dest+"/f", 0o755)
}

func TestDirectoryKeepsItsSetGroupID(t *testing.T) {
	skipOnWindows(t, "modes for directories")
	src, dest := tree{"d/sub/f": "f"}.make(t), tree{"d/": ""}.make(t)
	must(t, os.Chmod(dest+"/d", 0o570|fs.ModeSetgid))
	inherits := stat(t, dest+"/d").Mode&fs.ModeSetgid != 0
	mirror(src, dest).mustSucceed(t)
	if mode := stat(t, dest+"/d").Mode; inherits && mode != fs.ModeDir|0o570|fs.ModeSetgid {
		t.Errorf("the mode is %v", mode)
	}
	mirror(src, dest).with(Perms).mustSucceed(t)
	wantSameTree(t, src, dest)
}

func TestXattrs(t *testing.T) {
	src, dest := tree{"d/f": "f"}.make(t), t.TempDir()
	if !setXattr(src+"/d", "user.a", "\x00blue") || !setXattr(src+"/d/f", "user.a", "\x00blue") {
		t.Skip("the file system has no extended attributes")
	}
	must(t, os.Chmod(src+"/d/f", 0o444))
	for range 2 {
		mirror(src, dest).with(Xattrs).mustSucceed(t)
		wantSameTree(t, src, dest)
		for _, path := range []string{dest + "/d", dest + "/d/f"} {
			got, err := entryAt(path).Xattrs(func(name string) bool { return strings.HasPrefix(name, "user.") })
			if !slices.Equal(got, []disk.Xattr{{Name: "user.a", Value: "\x00blue"}}) {
				t.Errorf("%s has %q (%v)", path, got, err)
			}
			setXattr(path, "user.a", "green")
			setXattr(path, "user.stale", "")
		}
	}
}

func TestHardLinks(t *testing.T) {
	src, dest := tree{"b": random(1, 200_000), "d/": ""}.make(t), tree{"c": "split"}.make(t)
	must(t, os.Link(src+"/b", src+"/c"))
	must(t, os.Link(src+"/b", src+"/d/a"))
	j := mirror(src, dest).with(HardLinks | Itemize)
	for range 2 {
		if o := j.mustSucceed(t); o.sent > 210_000 || stat(t, dest+"/b").Links != 3 || !slices.Contains(o.sender.planned, "d/a") {
			t.Errorf("sent %d bytes for %d names: %q", o.sent, stat(t, dest+"/b").Links, o.sender.changes)
		}
		wantSameTree(t, src, dest)
		if o := j.mustSucceed(t); o.sender.changes != nil {
			t.Errorf("a second run changes %q", o.sender.changes)
		}
		tree{"b": "changed"}.write(t, src)
	}
}

func TestNewNameOfAFileCostsNoContent(t *testing.T) {
	content := random(1, 200_000)
	src, dest := tree{"d/z": content}.make(t), t.TempDir()
	j := mirror(src, dest).with(HardLinks)
	j.send.Bet = 0
	j.mustSucceed(t)
	for i, name := range []string{"c", "b", "a"} {
		must(t, os.Link(src+"/d/z", src+"/"+name))
		j.send.Checksum = name == "b"
		if name == "a" {
			tree{"d/z": content + "more"}.write(t, src)
		}
		if o := j.mustSucceed(t); o.sent > 2000 || stat(t, dest+"/d/z").Links != uint64(i+2) {
			t.Errorf("%s took %d bytes, and makes %d names", name, o.sent, stat(t, dest+"/d/z").Links)
		}
		wantSameTree(t, src, dest)
	}
}

func TestUpdateSparesOtherNamesOfTheOldFile(t *testing.T) {
	src := tree{"f": "same"}.make(t)
	dest := tree{"f": "same"}.make(t)
	snapshot := t.TempDir()
	must(t, os.Link(dest+"/f", snapshot+"/f"))
	before := stat(t, snapshot+"/f")
	mirror(src, dest).mustSucceed(t)
	wantSameTree(t, src, dest)
	if !stat(t, snapshot+"/f").ModTime.Equal(before.ModTime) {
		t.Error("the snapshot's time has changed")
	}
}

func TestInPlace(t *testing.T) {
	old := random(1, 300_000)
	for name, content := range map[string]string{
		"edited": old[:150_000] + "edit" + old[150_004:], "inserted": "x" + old, "cut": old[1000:],
		"swapped": old[150_000:] + old[:150_000], "zeroed": string(protocol.ZeroBlock[:]) + old[protocol.BlockSize:], "emptied": "",
	} {
		src, dest := tree{"f": content}.make(t), tree{"f": old}.make(t)
		must(t, os.Chmod(dest+"/f", 0o444))
		before := stat(t, dest+"/f")
		j := mirror(src, dest).with(InPlace | Perms)
		j.send.Bet = 0
		o := j.mustSucceed(t)
		wantSameTree(t, src, dest)
		if !before.Same(stat(t, dest+"/f")) || o.sent > 5000 && name != "inserted" && name != "swapped" {
			t.Errorf("%s: sent %d bytes, or the file was replaced", name, o.sent)
		}
	}
}

func TestFlagsThatLeaveFiles(t *testing.T) {
	for flags, want := range map[Flags]string{Update: "old new new", IgnoreExisting: "old old new", 0: "new new new"} {
		dest := tree{"older": "old"}.make(t)
		src := tree{"newer": "new", "older": "new", "absent": "new"}.make(t)
		tree{"newer": "old"}.write(t, dest)
		mirror(src, dest).with(flags).mustSucceed(t)
		for i, name := range []string{"newer", "older", "absent"} {
			wantContent(t, dest+"/"+name, strings.Fields(want)[i])
		}
	}
}

func TestChoiceOfSources(t *testing.T) {
	src := tree{"a/b/c.o": "", "a/b/d": "", "a/e": "", "link": "-> a/b", "top": "", "logs/1.gz": "", "logs/.2.gz": "", "logs/[x].gz": "", "logs/a b": ""}.make(t)
	for _, c := range []struct {
		flags                Flags
		sources, names, want string
	}{
		{Relative, "./a/b/d|./top|./link/d", "", "a a/b a/b/d link link/d top"},
		{Relative, "a/./b", "", "b b/d"},
		{Relative, "./a/b/c.o|./top", "", "top"},
		{CopyLinks, "link", "", "link link/d"},
		{FilesFrom | Shallow, "", "/top a", "a top"},
		{FilesFrom | Shallow, "", "a/", "a a/b a/e"},
		{FilesFrom, "", "a a/e a/./b/d", "a a/b a/b/d a/e b b/d"},
		{FilesFrom, "", "", ""},
		{0, "logs/?.gz", "", "1.gz"},
		{0, "logs/[x].gz", "", "[x].gz"},
		{0, `logs/a\ b|top`, "", "a b|top"},
		{0, `{top,a/{e,b/d}}`, "", "d e top"},
		{0, "*/b/", "", "d"},
		{Relative, "./*/[e]", "", "a a/e"},
	} {
		if strings.Contains(c.sources, "link") && !hasLinks() || strings.Contains(c.sources, `\`) && onWindows {
			continue
		}
		j := mirror("", t.TempDir()).from(src, strings.Split(c.sources, "|")...).with(c.flags, "*.o")
		for i := range j.sources {
			j.sources[i].Pattern = true
		}
		for name := range strings.FieldsSeq(c.names) {
			j.send.Names = append(j.send.Names, Path(name))
		}
		j.receive.Expect = j.sources
		j.receive.Asked = &j.send.Options
		j.mustSucceed(t)
		if want := strings.Fields(c.want); strings.Contains(c.want, "|") {
			wantNames(t, j.dest, strings.Split(c.want, "|")...)
		} else {
			wantNames(t, j.dest, want...)
		}
	}

	j := mirror("", t.TempDir())
	j.sources = []walk.Source{{Path: src + "/*.none", Name: "*.none", Pattern: true}, walk.BySlash(src + "/top")}
	j.mustFail(t, "nothing matches")
	wantNames(t, j.dest, "top")
	j.from(src, "./a/../top").with(Relative).mustFail(t, `may not hold ".."`)
}

func TestWildcardsFollowTheSendersSystem(t *testing.T) {
	src := tree{"d/.hidden.txt": "", "d/B.TXT": "", "d/a.txt": "", "d/plain": ""}.make(t)
	for _, c := range []struct{ pattern, unix, windows string }{
		{"d/*.txt", "a.txt", ".hidden.txt B.TXT a.txt"},
		{"d/*.*", "B.TXT a.txt", ".hidden.txt B.TXT a.txt plain"},
	} {
		j := mirror("", t.TempDir())
		j.sources = []walk.Source{walk.Named(filepath.Join(src, c.pattern))}
		want := c.windows
		if !onWindows {
			j.sources[0].Pattern = true
			want = c.unix
		}
		j.receive.Expect = j.sources
		j.mustSucceed(t)
		wantNames(t, j.dest, strings.Fields(want)...)
	}
}

func TestCopiedLinksThatLeadBackOrNowhere(t *testing.T) {
	needLinks(t)
	mirror(tree{"d/loop": "-> ..", "dangling": "-> no"}.make(t), t.TempDir()).with(CopyLinks).mustFail(t, "leads back", "leads nowhere")
}

func TestOneFileSystem(t *testing.T) {
	needLinks(t)
	src, other := tree{"f": ""}.make(t), tree{"g": ""}.write(t, quickDir(t))
	if stat(t, src).ID.Device == stat(t, other).ID.Device {
		t.Skip("there is no second file system")
	}
	must(t, os.Symlink(other, src+"/mount"))
	j := mirror(src, tree{"mount/mine": ""}.make(t)).with(OneFileSystem | CopyLinks | Delete)
	j.mustSucceed(t)
	wantNames(t, j.dest, "f", "mount", "mount/mine")
}

func TestMakePath(t *testing.T) {
	src, dest := tree{"f": "f"}.make(t), t.TempDir()
	mirror(src, dest+"/a/b/").with(MakePath).mustSucceed(t)
	mirror("", dest+"/c/d/renamed").from(src, "f").with(MakePath).mustSucceed(t)
	wantNames(t, dest, "a", "a/b", "a/b/f", "c", "c/d", "c/d/renamed")
}

func TestChangesAreItemized(t *testing.T) {
	dest := tree{"edited": "old", "gone/f": "", "link": "-> old"}.make(t)
	src := tree{"d/": "", "edited": "newer", "link": "-> new", "mode": "m", "new": "n", "same": "s"}.make(t)
	mirror("", dest).from(src, "mode", "same").mustSucceed(t)
	must(t, os.Chmod(src+"/mode", 0o400))
	must(t, os.Chmod(dest, stat(t, src).Mode))
	setTime(t, src+"/link", time.Unix(1e9, 0))
	want := []string{"cd+++++++++ d/", ">f.st...... edited", "cLc.t...... link -> new", ".f...p..... mode", ">f+++++++++ new",
		"*deleting   gone/f", "*deleting   gone/"}
	if !hasLinks() {
		want[2] = ">f..t...... link"
	}
	for _, dryRun := range []bool{true, false} {
		j := mirror(src, dest).with(Itemize | Delete | Perms)
		j.send.DryRun = dryRun
		if o := j.mustSucceed(t); !slices.Equal(o.sender.changes, want) || !slices.Equal(o.receiver.changes, want) {
			t.Errorf("the ends list %q and %q, want %q", o.sender.changes, o.receiver.changes, want)
		}
	}
}
