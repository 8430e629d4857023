package disk

import (
	"io/fs"
	"os"
	"testing"
	"testing/fstest"
)

func TestWindowsModesBecomeOrdinaryOnes(t *testing.T) {
	for mode, want := range map[fs.FileMode]fs.FileMode{
		0o666: 0o644, 0o444: 0o444, fs.ModeDir | 0o777: fs.ModeDir | 0o755,
		fs.ModeDir | 0o555:       fs.ModeDir | 0o755,                                               // such as Documents
		fs.ModeIrregular | 0o666: 0o644, fs.ModeIrregular | fs.ModeDir | 0o777: fs.ModeDir | 0o755, // as in OneDrive
	} {
		info, _ := fstest.MapFS{"f": {Mode: mode}}.Stat("f")
		if got := PortableInfo(info).Mode; got != want {
			t.Errorf("%v is offered as %v, want %v", mode, got, want)
		}
	}
}

func TestCursorDoesNotClimbOutOfAMovedDirectory(t *testing.T) {
	top := t.TempDir()
	os.MkdirAll(top+"/base/a/b/c", 0o755)
	os.Mkdir(top+"/base/a/b/marker", 0o755)
	base, err := new(System).WorkingDir().OpenDir(top+"/base", true)
	if err != nil {
		t.Fatal(err)
	}
	defer base.Close()
	c := NewCursor(base)
	defer c.Close()
	b := (*Place)(nil).Below("a", false).Below("b", false)
	if _, err := c.Open(b.Below("c", false)); err != nil {
		t.Fatal(err)
	}
	if err := os.Rename(top+"/base/a/b/c", top+"/c"); err != nil {
		t.Skip(err)
	}
	dir, err := c.Open(b)
	if err != nil {
		t.Fatal(err)
	}
	if marker, _ := dir.LookUp("marker"); marker == nil {
		t.Error("the cursor has left its tree")
	}
	if os.Symlink(top, top+"/base/a/b/link") == nil {
		if _, err := c.Open(b.Below("link", false)); err == nil {
			t.Error("the cursor has followed a link")
		}
	}
}
