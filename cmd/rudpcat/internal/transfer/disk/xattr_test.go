package disk

import (
	"maps"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// A macFile follows macOS's listxattr(2) and getxattr(2): names have no name space, each
// ends in a NUL, and a buffer that is too small gives ERANGE.
type macFile struct {
	attrs map[string]string
	// afterSize, if set, runs when a size has been asked for.
	afterSize func()
}

func (f *macFile) fill(b []byte, value string, cuts bool) (int, error) {
	switch {
	case b == nil && f.afterSize != nil:
		f.afterSize()
		fallthrough
	case b == nil:
		return len(value), nil
	case len(b) < len(value) && !cuts:
		return 0, syscall.ERANGE
	}
	return copy(b, value), nil
}

func (f *macFile) listXattrs(b []byte) (int, error) {
	list := ""
	for name := range f.attrs {
		list += name + "\x00"
	}
	return f.fill(b, list, false)
}

func (f *macFile) getXattr(name string, b []byte) (int, error) {
	return f.fill(b, f.attrs[name], false)
}

func (f *macFile) setXattr(name string, value []byte) error {
	f.attrs[name] = string(value)
	return nil
}

func (f *macFile) removeXattr(name string) error {
	delete(f.attrs, name)
	return nil
}

// A freeBSDFile follows extattr(2): each name in a list has "a single byte containing the
// length" before it and no NUL after it, and a buffer is filled "in the style of read(2)".
// Package unix takes the name space from the start of a name.
type freeBSDFile struct{ *macFile }

func (f freeBSDFile) listXattrs(b []byte) (int, error) {
	var list []byte
	for name := range f.attrs {
		name = strings.TrimPrefix(name, "user.")
		list = append(append(list, byte(len(name))), name...)
	}
	return f.fill(b, string(list), true)
}

func (f freeBSDFile) getXattr(name string, b []byte) (int, error) {
	return f.fill(b, f.attrs[name], true)
}

func all(string) bool { return true }

func TestXattrsOfMacOSHaveLinuxNames(t *testing.T) {
	file := &macFile{attrs: map[string]string{"com.apple.FinderInfo": "red", "com.apple.provenance": "own", "stale": ""}}
	x := xattrs{"darwin", file}
	x.set(Xattr{"user.tag", "blue"})
	x.remove("user.stale")
	if want := map[string]string{"com.apple.FinderInfo": "red", "com.apple.provenance": "own", "tag": "blue"}; !maps.Equal(file.attrs, want) {
		t.Errorf("the file has %q", file.attrs)
	}
	if got, err := x.read(all); !slices.Equal(got, []Xattr{{"user.com.apple.FinderInfo", "red"}, {"user.tag", "blue"}}) {
		t.Errorf("read %q, %v", got, err)
	}
}

func TestXattrsOfFreeBSDHaveLinuxNames(t *testing.T) {
	want := []Xattr{{"user.a", "\x00"}, {"user.empty", ""}, {"user." + strings.Repeat("n", 255), "longest"}}
	x := xattrs{"freebsd", freeBSDFile{&macFile{attrs: map[string]string{}}}}
	for _, a := range want {
		x.set(a)
	}
	if got, err := x.read(all); !slices.Equal(got, want) {
		t.Errorf("read %q, %v", got, err)
	}
}

func TestXattrThatGrowsIsReadWhole(t *testing.T) {
	file := new(macFile)
	for _, x := range []xattrs{{"darwin", file}, {"freebsd", freeBSDFile{file}}} {
		file.attrs, file.afterSize = map[string]string{}, nil
		x.set(Xattr{"user.a", "short"})
		asked := 0
		file.afterSize = func() {
			asked++
			if asked == 2 { // the first time is for the list
				x.set(Xattr{"user.a", "much longer"})
			}
		}
		if got, err := x.read(all); !slices.Equal(got, []Xattr{{"user.a", "much longer"}}) {
			t.Errorf("%s: read %q, %v", x.system, got, err)
		}
	}
}
