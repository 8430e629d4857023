package transfer_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/partial"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/cmd/rudpcat/internal/transfer/send"
	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"
	"example.com/rudp/units"

	. "example.com/rudp/cmd/rudpcat/internal/transfer"
)

func TestTreesArriveWhole(t *testing.T) {
	many := tree{}
	for i := range 300 {
		many[fmt.Sprintf("d%d/f%d", i%7, i)] = random(byte(i), i*9)
	}
	for name, tr := range map[string]tree{
		"nothing":         {},
		"empty file":      {"a": ""},
		"empty directory": {"d/": ""},
		"empty at ends":   {"a/": "", "b": "", "m/x": "x", "y": "", "z/": ""},
		"block edges":     {"a": random(1, protocol.BlockSize-1), "b": random(2, protocol.BlockSize), "c": random(3, protocol.BlockSize+1), "d": random(4, 3<<20)},
		"zeros":           {"a": strings.Repeat("\x00", 3*protocol.BlockSize), "b": "x" + strings.Repeat("\x00", 3*protocol.BlockSize) + "y"},
		"links":           {"dangling": "-> nowhere", "loop": "-> loop", "absolute": "-> /etc", "d/f": "f", "to-d": "-> d", "up": "-> ../.."},
		"odd names": {"a b": "1", "-rf": "2", "$(x);'%y%": "3", "é/日本😀": "4",
			strings.Repeat("n", 255): "5", strings.Repeat("n", 254) + "m": "6", strings.Repeat("語", 85): "7"},
		"Unix's names":                {"new\nline": "1", "\x1b[2J": "2", `back\slash`: "3", "*\"": "4", "...": "5"},
		"a partial among the sources": {partial.Name("a"): "mine", partial.MarkerName("a"): "", "a": "other"},
		"deep":                        {strings.Repeat("d/", deepTree()) + "f": "deep"},
		"many":                        many,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			switch name {
			case "Unix's names":
				skipOnWindows(t, "such names")
			case "links":
				needLinks(t)
			}
			src, dest := tr.make(t), t.TempDir()+"/new"
			o := mirror(src, dest).mustSucceed(t)
			wantSameTree(t, src, dest)
			if p := o.sender.Progress(); p != o.receiver.Progress() || p.BytesDone != p.Bytes || p.FilesDone != p.Files {
				t.Errorf("the sender counts %+v, the receiver %+v", p, o.receiver.Progress())
			}

			o = mirror(src, dest).with(Times).mustSucceed(t)
			wantSameTree(t, src, dest)
			if p := o.sender.Progress(); p.Reused != p.Bytes || p.Checked != 0 {
				t.Errorf("a second run counts %+v, want everything skipped", p)
			}
		})
	}
}

func TestJunctionArrivesAsALink(t *testing.T) {
	needLinks(t)
	src, dest := tree{"d/f": "f"}.make(t), t.TempDir()
	if !onWindows || exec.Command("cmd", "/c", "mklink", "/J", src+`\junction`, src+`\d`).Run() != nil {
		t.Skip("only Windows has junctions")
	}
	mirror(src, dest).mustSucceed(t)
	wantContent(t, dest+"/junction/f", "f")
}

func TestNameThatIsNotUTF8(t *testing.T) {
	skipOnWindows(t, "such names")
	src, dest := t.TempDir(), t.TempDir()
	if err := os.WriteFile(src+"/caf\xe9\xff", []byte("x"), 0o644); err != nil {
		t.Skip("the file system refuses such names")
	}
	mirror(src, dest).mustSucceed(t)
	wantSameTree(t, src, dest)
}

func TestModes(t *testing.T) {
	src, dest := tree{"ro/f": "1", "ro/sub/g": "2", "run": "3", "sticky/": ""}.make(t), t.TempDir()
	for path, mode := range map[string]fs.FileMode{"ro/f": 0o400, "ro/sub": 0o500, "ro": 0o555, "run": 0o777, "sticky": 0o777 | fs.ModeSticky} {
		must(t, os.Chmod(src+"/"+path, mode))
	}
	t.Cleanup(func() {
		for _, dir := range []string{src + "/ro", src + "/ro/sub", dest + "/ro", dest + "/ro/sub"} {
			os.Chmod(dir, 0o700)
		}
	})
	mirror(src, dest).with(Perms).mustSucceed(t)
	wantSameTree(t, src, dest)

	tree{"ro/sub/g": "changed, in a read-only directory"}.write(t, src)
	must(t, os.Chmod(src+"/run", 0o700))
	mirror(src, dest).with(Perms).mustSucceed(t)
	wantSameTree(t, src, dest)

	must(t, os.Chmod(src+"/run", 0o755|fs.ModeSetuid))
	must(t, os.Remove(dest+"/run"))
	mirror("", dest).from(src, "run").mustSucceed(t)
	wantMode(t, dest+"/run", 0o755&^disk.Umask)
}

func TestTimesFarAway(t *testing.T) {
	for _, year := range []int{1950, 2400} {
		src, dest := tree{"d/sub/f": "f"}.make(t), t.TempDir()
		when := time.Date(year, 1, 2, 3, 4, 5, 0, time.UTC)
		for _, path := range []string{"d/sub/f", "d/sub"} {
			if trySetTime(src+"/"+path, when) != nil {
				t.Log("this system's times do not reach the year", year)
			}
		}
		mirror(src, dest).mustSucceed(t)
		wantSameTree(t, src, dest)
		if got, want := stat(t, dest+"/d/sub/f").ModTime, stat(t, src+"/d/sub/f").ModTime; !got.Equal(want) {
			t.Errorf("%v arrived as %v", want, got)
		}
	}
}

func TestDestinationFollowsRsync(t *testing.T) {
	src := tree{"f": "f", "d/x": "x", "link": "-> d"}.make(t)
	for _, c := range []struct{ sources, dest, want string }{
		{"f", "new", "dir new old"},
		{"f", "old", "dir old"},
		{"f", "new/", "dir new new/f old"},
		{"f", "dir", "dir dir/f old"},
		{"d", "new", "dir new new/d new/d/x old"},
		{"d/", "new", "dir new new/x old"},
		{"d/.", "dir", "dir dir/x old"},
		{"link/", "dir", "dir dir/x old"},
		{"link", "dir", "dir dir/link old"},
		{"f d/ f", "new", "dir new new/f new/x old"},
		{"d", "old", "not a directory"},
		{"f", "no/such", "no/such: "},
	} {
		if c.sources == "link/" && !hasLinks() {
			continue
		}
		dest := tree{"dir/": "", "old": "old"}.make(t)
		j := mirror("", dest+"/"+c.dest)
		j.sources = nil
		for s := range strings.FieldsSeq(c.sources) {
			j.sources = append(j.sources, walk.BySlash(src+"/"+s))
		}
		if strings.HasPrefix(c.want, "dir") {
			j.mustSucceed(t)
			wantNames(t, dest, strings.Fields(c.want)...)
		} else {
			j.mustFail(t, c.want)
		}
	}
}

func TestFirstSourceKeepsAName(t *testing.T) {
	src := tree{"a/d/x": "first", "a/d/y": "y", "a/kind": "first", "b/d/x": "the second", "b/d/z": "z", "b/kind/f": "f"}.make(t)
	for _, c := range []struct{ sources, names, refused string }{
		{"a/ b/", "d d/x d/y d/z kind", "b/d/x: %[1]s/a/d/x has taken|b/kind: %[1]s/a/kind has taken"},
		{"a/d b/d", "d d/x d/y d/z", "b/d/x: %[1]s/a/d/x has taken"},
		{"a/ b/d", "d d/x d/y d/z kind", "b/d/x: %[1]s/a/d/x has taken"},
		{"a/d b/", "d d/x d/y d/z kind kind/f", "b/d/x: %[1]s/a/d/x has taken"},
		{"a/d a/ a/kind a/./", "d d/x d/y kind", ""},
	} {
		j := mirror("", t.TempDir())
		j.sources = nil
		for s := range strings.FieldsSeq(c.sources) {
			j.sources = append(j.sources, walk.BySlash(src+"/"+s))
		}
		for range 2 {
			if c.refused == "" {
				if files := j.mustSucceed(t).sender.Progress().Files; files != 3 {
					t.Errorf("%s: %d files were offered, want each once", c.sources, files)
				}
			} else {
				j.mustFail(t, strings.Split(fmt.Sprintf(c.refused, src), "|")...)
			}
			wantNames(t, j.dest, strings.Fields(c.names)...)
			wantContent(t, j.dest+"/d/x", "first")
		}
	}
}

func TestExistingDestinationKeepsItsMode(t *testing.T) {
	skipOnWindows(t, "modes for directories")
	src, dest := tree{"f": ""}.make(t), t.TempDir()
	must(t, os.Chmod(src, 0o777))
	must(t, os.Chmod(dest, 0o700))
	mirror(src, dest).mustSucceed(t)
	mirror(src, dest+"/new").mustSucceed(t)
	for dir, want := range map[string]fs.FileMode{dest: 0o700, dest + "/new": 0o777 &^ disk.Umask} {
		if info, _ := os.Stat(dir); info.Mode().Perm() != want {
			t.Errorf("%s has mode %v, want %v", dir, info.Mode(), want)
		}
	}
}

func TestWithoutOverwrite(t *testing.T) {
	big := random(1, 1<<20)
	src := tree{"a-differs": "new", "big-differs": big, "big-same": big, "link": "-> new", "longer": "longer", "same": "same", "z": "z"}.make(t)
	dest := tree{"a-differs": "old", "big-differs": big[:1<<19] + random(2, 1<<19), "big-same": big, "link": "-> old", "longer": "", "same": "same"}.make(t)
	before := describe(t, dest)
	j := mirror(src, dest)
	j.receive.Overwrite = false
	o := j.mustFail(t, "a-differs: a different file", "big-differs: a different", "link: a different", "longer: a different", "4 failed")
	if o.sent > 2*send.MaxBet {
		t.Errorf("refusing took %d bytes", o.sent)
	}
	wantContent(t, dest+"/z", "z")
	must(t, os.Remove(dest+"/z"))
	if after := describe(t, dest); fmt.Sprint(after) != fmt.Sprint(before) {
		t.Errorf("the destination went from %v to %v", before, after)
	}

	mirror(src, dest).mustSucceed(t)
	wantSameTree(t, src, dest)
}

func TestNameTakenDuringTheTransfer(t *testing.T) {
	src := tree{"a": random(1, 4<<20), "link": "-> a", "same": "same", "taken": "new"}.make(t)
	for _, dest := range []string{t.TempDir(), t.TempDir() + "/new"} {
		j := mirror(src, dest)
		j.receive.Overwrite = false
		j.before = onceAt(3<<20, func() { // past what the receiver reads ahead
			tree{"taken": "mine"}.write(t, dest)
			copyJob{sources: []walk.Source{walk.Named(src + "/link"), walk.Named(src + "/same")}, dest: dest}.run()
		})
		if o := j.mustFail(t, "taken: a different file"); len(o.sender.notices) != 1 {
			t.Errorf("the notices are %q", o.sender.notices)
		}
		wantNames(t, dest, "a", "link", "same", "taken")
		wantContent(t, dest+"/taken", "mine")
	}
}

func TestWhatIsInTheWay(t *testing.T) {
	outside := tree{"victim": "untouched"}.make(t)
	src := tree{"dir/f": "1", "file": "2", "pipe": "3", "was-dir": "4", "was-file/f": "5", "trap": "6"}.make(t)
	dest := tree{"dir": "-> " + outside, "file": "-> " + outside + "/victim", "was-dir/keep": "k", "was-file": "k",
		partial.Name("trap"): "-> was-file"}.make(t)
	causes := []string{"was-dir: a directory"}
	if makePipe(t, dest+"/pipe") {
		causes = append(causes, "pipe: a device")
	}
	if hasLinks() {
		causes = append(causes, "trap: ")
	}
	if o := mirror(src, dest).mustFail(t, causes...); len(o.sender.notices) != len(causes) {
		t.Errorf("the notices are %q", o.sender.notices)
	}
	wantNames(t, outside, "victim")
	for path, want := range map[string]string{outside + "/victim": "untouched", dest + "/dir/f": "1", dest + "/file": "2", dest + "/was-dir/keep": "k", dest + "/was-file/f": "5"} {
		wantContent(t, path, want)
	}
}

func TestBadSourcesDoNotStopTheRest(t *testing.T) {
	src, dest := tree{"a": random(1, 2<<20), "b-vanishes": "b", "c-becomes-pipe": "c", "d-is-edited": "d", "z": "z"}.make(t), t.TempDir()
	causes := []string{"b-vanishes: it vanished", "c-becomes-pipe: ", "missing: "}
	if makePipe(t, src+"/pipe") {
		causes = append(causes, "pipe: skipped")
	}
	j := mirror(src, dest)
	j.sources = append(j.sources, walk.Named(src+"/missing"))
	j.before = onceAt(1<<20, func() {
		os.Remove(src + "/b-vanishes")
		os.Remove(src + "/c-becomes-pipe")
		makePipe(t, src+"/c-becomes-pipe")
		tree{"d-is-edited": "edited before its turn"}.write(t, src)
	})
	j.mustFail(t, causes...)
	wantNames(t, dest, "a", "d-is-edited", "z")
	wantContent(t, dest+"/d-is-edited", "edited before its turn")
}

func TestRefusedPermissions(t *testing.T) {
	skipOnWindows(t, "mode that forbids reading")
	src, dest := tree{"closed/f": "1", "secret": "2", "z": "z"}.make(t), t.TempDir()
	must(t, os.Chmod(src+"/secret", 0))
	if _, err := os.ReadFile(src + "/secret"); err == nil {
		t.Skip("this user is refused nothing")
	}
	must(t, os.Chmod(src+"/closed", 0))
	defer os.Chmod(src+"/closed", 0o700)
	defer os.Chmod(dest+"/closed", 0o700)
	mirror(src, dest).mustFail(t, "secret: permission denied", "closed: permission denied")
	wantContent(t, dest+"/z", "z")

	readOnly := t.TempDir()
	must(t, os.Chmod(readOnly, 0o500))
	mirror(src, readOnly).mustFail(t, "z: permission denied")
}

func TestSourceChangesWhileRead(t *testing.T) {
	content := random(1, 2<<20)
	for name, changed := range map[string]string{"edited": random(2, 2<<20), "edited and grown": random(2, 2<<20) + "more", "shrunk": content[:100]} {
		t.Run(name, func(t *testing.T) {
			src, dest := tree{"f": content, "z": "z"}.make(t), t.TempDir()
			j := mirror(src, dest)
			j.before = onceAt(1<<20, func() { tree{"f": changed}.write(t, src) })
			j.mustFail(t, "f: the file changed")
			wantNames(t, dest, partial.Name("f"), "z")
			mirror(src, dest).mustSucceed(t)
			wantSameTree(t, src, dest)
		})
	}
}

func TestGrowingFileArrivesAsFarAsItWent(t *testing.T) {
	content := random(1, 1<<20)
	src, dest := tree{"log": content}.make(t), t.TempDir()
	log, err := os.OpenFile(src+"/log", os.O_WRONLY|os.O_APPEND, 0)
	must(t, err)
	defer log.Close()
	j := mirror(src, dest)
	j.before = onceAt(1<<19, func() { log.WriteString("more") })
	j.mustSucceed(t)
	wantContent(t, dest+"/log", content)
	j.mustSucceed(t)
	wantSameTree(t, src, dest)
}

func TestSourceChangesAndKeepsItsTime(t *testing.T) {
	if onWindows {
		t.Skip("the time of the last change is not used on Windows")
	}
	src, dest := tree{"f": random(1, 2<<20)}.make(t), t.TempDir()
	f, err := os.OpenFile(src+"/f", os.O_WRONLY, 0)
	must(t, err)
	defer f.Close()
	before := stat(t, f.Name())
	j := mirror(src, dest)
	j.before = onceAt(1<<20, func() {
		// The system's clock for files may need some milliseconds to tick.
		for now := before; now.ChangeTime.Equal(before.ChangeTime); now = stat(t, f.Name()) {
			f.WriteAt([]byte(random(2, 2<<20)), 0)
			os.Chtimes(f.Name(), time.Time{}, before.ModTime)
		}
	})
	j.mustFail(t, "f: the file changed")
	wantNames(t, dest, partial.Name("f"))
}

func TestResume(t *testing.T) {
	const size = 8 << 20
	content := random(1, size)
	overwrite := func(path string, offset int64, data string) {
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		must(t, err)
		defer f.Close()
		_, err = f.WriteAt([]byte(data), offset)
		must(t, err)
	}
	for name, c := range map[string]struct {
		meanwhile func(source, partial string)
		resent    float64
	}{
		"plain":           {func(_, _ string) {}, 0.13},
		"damaged partial": {func(_, p string) { overwrite(p, 1<<20, "damage") }, 0.14},
		"long partial":    {func(_, p string) { overwrite(p, 2*size, "junk") }, 0.13},
		"crashed commit":  {func(_, p string) { os.Chmod(p, 0o444) }, 0.13},
		"edited source":   {func(s, _ string) { overwrite(s, 10, "edit"); overwrite(s, 3<<20, "edit") }, 0.14},
		"zeroed source":   {func(s, _ string) { overwrite(s, 1<<20, strings.Repeat("\x00", 1<<20)) }, 0.15},
		"shrunk source":   {func(s, _ string) { os.Truncate(s, 1<<20) }, 0.02},
		"another source":  {func(s, _ string) { overwrite(s, 0, random(2, size)) }, 1.01},
	} {
		t.Run(name, func(t *testing.T) {
			src, dest := tree{"a": "finished", "f": content}.make(t), t.TempDir()
			j := mirror(src, dest)
			j.before = cutAt(size * 9 / 10)
			o := j.mustFail(t)
			if _, ok := errors.AsType[*StreamError](o.receiver.err); !ok {
				t.Errorf("the receiver's error is %v, want a StreamError", o.receiver.err)
			}
			wantNames(t, dest, partial.Name("f"), "a")

			c.meanwhile(src+"/f", dest+"/"+partial.Name("f"))
			o = mirror(src, dest).mustSucceed(t)
			if float64(o.sent) > c.resent*size {
				t.Errorf("resent %.3f of the file, want at most %v", float64(o.sent)/size, c.resent)
			}
			wantSameTree(t, src, dest)
		})
	}
}

func TestPartialGoesWhenItsFileHasBecomeSomethingElse(t *testing.T) {
	src := tree{"dir/": "", "link": "-> dir", "old-link": "-> dir"}.make(t)
	dest := tree{partial.Name("dir"): "1", partial.Name("link"): "2", partial.Name("old-link"): "3", "old-link": "-> dir"}.make(t)
	j := mirror(src, dest)
	j.send.DryRun = true
	j.mustSucceed(t)
	wantNames(t, dest, partial.Name("dir"), partial.Name("link"), partial.Name("old-link"), "old-link")
	mirror(src, dest).mustSucceed(t)
	wantNames(t, dest, "dir", "link", "old-link")
}

func TestOnlyDifferencesAreSent(t *testing.T) {
	old := random(1, 4<<20)
	for name, content := range map[string]string{
		"touched":   old,
		"edited":    old[:2<<20] + "edit" + old[2<<20+4:],
		"last byte": old[:len(old)-1] + "!",
		"grown":     old + "more",
		"shrunk":    old[:3<<20],
		"inserted":  old[:1000] + "inserted" + old[1000:],
		"swapped":   old[2<<20:] + old[:2<<20],
		"zeroed":    old[:1<<20] + strings.Repeat("\x00", 1<<20) + old[2<<20:],
		"emptied":   "",
	} {
		t.Run(name, func(t *testing.T) {
			src, dest := tree{"f": content}.make(t), tree{"f": old, partial.Name("f"): "stale"}.make(t)
			if o := mirror(src, dest).mustSucceed(t); o.sent > send.MaxBet+100<<10 {
				t.Errorf("sent %d bytes", o.sent)
			}
			wantSameTree(t, src, dest)
		})
	}
}

func TestChecksum(t *testing.T) {
	src, dest := tree{"rotten": "right", "sound": random(1, 1<<20)}.make(t), t.TempDir()
	j := mirror(src, dest).with(Times)
	j.mustSucceed(t)
	info, _ := os.Stat(dest + "/rotten")
	must(t, os.WriteFile(dest+"/rotten", []byte("wrong"), 0))
	must(t, os.Chtimes(dest+"/rotten", time.Time{}, info.ModTime()))
	sound, _ := os.Stat(dest + "/sound")
	j.mustSucceed(t)
	wantContent(t, dest+"/rotten", "wrong")

	j.send.Checksum, j.send.DryRun = true, true
	if o := j.mustSucceed(t); !slices.Equal(o.sender.planned, []string{"rotten"}) {
		t.Errorf("a dry run lists %q", o.sender.planned)
	}
	wantContent(t, dest+"/rotten", "wrong")

	j.send.DryRun = false
	j.mustSucceed(t)
	wantSameTree(t, src, dest)
	if now, _ := os.Stat(dest + "/sound"); !os.SameFile(sound, now) {
		t.Error("a sound file was rewritten")
	}
}

func TestDryRun(t *testing.T) {
	src, dest := tree{"d/f": "1", "link": "-> d", "skip.o": "2"}.make(t), t.TempDir()
	for _, to := range []string{dest, dest + "/new"} {
		j := mirror(src, to)
		j.send.DryRun = true
		j.send.Filter = rules("*.o")
		o := j.mustSucceed(t)
		if want := []string{"d/", "d/f", "link"}; !slices.Equal(o.sender.planned, want) || !slices.Equal(o.receiver.planned, want) {
			t.Errorf("the ends list %q and %q, want %q", o.sender.planned, o.receiver.planned, want)
		}
		wantNames(t, dest)
	}
}

func TestSparseFileStaysSparse(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("holes are looked for only on Linux")
	}
	const size = 5 << 30
	src, dest := t.TempDir(), t.TempDir()
	f, err := os.Create(src + "/disk")
	must(t, err)
	defer f.Close()
	must(t, f.Truncate(size))
	_, err = f.WriteAt([]byte("past 32 bits"), 1<<32+5)
	must(t, err)

	if o := mirror(src, dest).mustSucceed(t); o.sent > 2*protocol.BlockSize {
		t.Errorf("sent %d bytes", o.sent)
	}
	got, err := os.Open(dest + "/disk")
	must(t, err)
	defer got.Close()
	info, _ := got.Stat()
	held := make([]byte, 12)
	got.ReadAt(held, 1<<32+5)
	if used := stat(t, dest+"/disk").Allocated; info.Size() != size || used > 32<<20 || string(held) != "past 32 bits" {
		t.Errorf("the copy has size %d, uses %d bytes and holds %q", info.Size(), used, held)
	}
}

func TestCompression(t *testing.T) {
	text := strings.Repeat("all work and no play\n", 200_000)
	link := func(r units.Rate) func() units.Rate { return func() units.Rate { return r } }
	idle := link(1e6 * units.Gbps)
	slow := link(units.Kbps)
	busy := link(0)
	for name, c := range map[string]struct {
		content     string
		options     send.Options
		least, most float64 // of the content's size, on the stream
	}{
		"auto":               {text, send.Options{IdleRate: busy}, 0, 0.05},
		"auto, random":       {random(1, 4<<20), send.Options{}, 1, 1.002},
		"auto, random first": {random(1, 2<<20) + text, send.Options{}, 0.3, 0.5},
		"auto, idle link":    {strings.Repeat(text, 8), send.Options{IdleRate: idle}, 0.4, 0.8},
		"auto, short lull":   {text, send.Options{IdleRate: idle}, 0, 0.05},
		"on, idle link":      {strings.Repeat(text, 8), send.Options{Options: Options{Compression: CompressOn}, IdleRate: idle}, 0, 0.05},
		"auto, slow link":    {strings.Repeat(text, 8), send.Options{IdleRate: slow}, 0, 0.05},
		"off":                {text, send.Options{Options: Options{Compression: CompressOff}}, 1, 1.002},
	} {
		src, dest := tree{"f": c.content}.make(t), t.TempDir()
		j := mirror(src, dest)
		j.send = c.options
		o := j.mustSucceed(t)
		wantSameTree(t, src, dest)
		if part := float64(o.sent) / float64(len(c.content)); part < c.least || part > c.most {
			t.Errorf("%s: sent %.3f of the size, want %v to %v", name, part, c.least, c.most)
		}
		if gap := units.Bytes(o.sent-int64(len(c.content))) + o.receiver.Progress().Compressed; gap < 0 || gap > 10<<10 {
			t.Errorf("%s: the saving is miscounted by %d", name, gap)
		}
	}
}

func TestPrefetch(t *testing.T) {
	src := tree{"a": random(1, 100_000), "d/b": "123", "skip.o": "excluded"}.make(t)
	if hasLinks() {
		tree{"link": "-> a"}.write(t, src)
	}
	makePipe(t, src+"/pipe")
	huge := tree{"f": "", "g": "g"}.make(t)
	must(t, os.Truncate(huge+"/f", 2*int64(send.PrefetchLimit)))
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	for name, c := range map[string]struct {
		ctx     context.Context
		path    string
		options send.Options
		want    units.Bytes
	}{
		"a tree":    {t.Context(), src, send.Options{Options: Options{Filter: rules("*.o")}}, 100_003},
		"too much":  {t.Context(), huge, send.Options{}, send.PrefetchLimit},
		"a dry run": {t.Context(), src, send.Options{Options: Options{DryRun: true}}, 0},
		"cancelled": {cancelled, src + "/a", send.Options{}, 0},
	} {
		if got := send.Prefetch(c.ctx, []walk.Source{walk.Named(src + "/missing"), walk.Named(c.path)}, c.options); got != c.want {
			t.Errorf("%s: read %d bytes, want %d", name, got, c.want)
		}
	}
}

func TestCheckSources(t *testing.T) {
	src := tree{"a/x": "", "b/x": "", "a/d/": "", "b/d/": ""}.make(t)
	for paths, want := range map[string]string{"a/x b/x": "both arrive", "no": "not everything was copied", "no a/x": "", "a/d b/d/": "", "a/x a/x": ""} {
		var sources []walk.Source
		for path := range strings.FieldsSeq(paths) {
			sources = append(sources, walk.Named(src+"/"+path))
		}
		if err := send.CheckSources(t.Context(), sources, send.Options{}); (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", paths, err, want)
		}
	}
}

func TestMessagesNameTheRemedy(t *testing.T) {
	src := tree{"f": "f", partial.Name("g"): "half"}.make(t)
	mirror(src, t.TempDir()+"/no/parent").mustFail(t, "--mkpath")
	mirror(src, t.TempDir()+"/no/f").from(src, "f").mustFail(t, "--mkpath")
	mirror(src, tree{"old": "old"}.make(t)).with(Delete|LimitDelete).mustFail(t, "not everything was deleted")
	if said := mirror(src, t.TempDir()).mustSucceed(t).sender.notices; len(said) != 1 || !strings.Contains(said[0], "was broken off") {
		t.Errorf("a partial among the sources gave %q", said)
	}
	err := send.CheckSources(t.Context(), mirror(src, "").from(src, "a", "b", "c", "d", "e", "g").sources, send.Options{})
	if said := fmt.Sprint(err); !strings.Contains(said, "a: ") || !strings.Contains(said, "b: ") || !strings.HasSuffix(said, "and 2 more") {
		t.Errorf("six missing sources gave %q", said)
	}
}
