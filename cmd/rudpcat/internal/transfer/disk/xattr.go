package disk

import (
	"errors"
	"runtime"
	"slices"
	"strings"
	"syscall"
)

// An Xattr is an extended attribute. It has the name that Linux would give it: where a
// system has no name spaces, all its attributes are in "user.", as in rsync.
type Xattr struct{ Name, Value string }

const userSpace = "user."

// Xattrs returns the attributes whose names pass want, sorted by name. A file
// system that has none gives an empty list.
func (e Entry) Xattrs(want func(name string) bool) (attrs []Xattr, err error) {
	err = e.withXattrs("getxattr", func(x xattrs) (err error) {
		attrs, err = x.read(want)
		return err
	})
	return attrs, err
}

// SetXattr adds or replaces an attribute.
func (e Entry) SetXattr(a Xattr) error {
	return e.withXattrs("setxattr", func(x xattrs) error { return x.set(a) })
}

// RemoveXattr removes an attribute.
func (e Entry) RemoveXattr(name string) error {
	return e.withXattrs("removexattr", func(x xattrs) error { return x.remove(name) })
}

func (e Entry) withXattrs(op string, use func(xattrs) error) error {
	return e.withFile(func(f *File) error {
		return f.do(op, func() error { return use(xattrs{runtime.GOOS, f.fd}) })
	})
}

// xattrCalls are a system's calls for one file's attributes. With a nil buffer, the two
// that read return the size that they need.
type xattrCalls interface {
	listXattrs(buffer []byte) (int, error)
	getXattr(name string, buffer []byte) (int, error)
	setXattr(name string, value []byte) error
	removeXattr(name string) error
}

// xattrs gives one file's attributes their Linux names.
type xattrs struct {
	system string // by Go's name
	calls  xattrCalls
}

func (x xattrs) set(a Xattr) error        { return x.calls.setXattr(x.localName(a.Name), []byte(a.Value)) }
func (x xattrs) remove(name string) error { return x.calls.removeXattr(x.localName(name)) }

func (x xattrs) read(want func(name string) bool) (attrs []Xattr, err error) {
	list, err := readSized(x.calls.listXattrs)
	if errors.Is(err, errors.ErrUnsupported) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(slices.Values(x.names(list))) {
		if !want(name) {
			continue
		}
		value, err := readSized(func(b []byte) (int, error) { return x.calls.getXattr(x.localName(name), b) })
		if err != nil {
			return nil, err
		}
		attrs = append(attrs, Xattr{name, string(value)})
	}
	return attrs, nil
}

// localName need not serve FreeBSD, for which package unix reads the name space off the name.
func (x xattrs) localName(name string) string {
	if x.system == "darwin" {
		return strings.TrimPrefix(name, userSpace)
	}
	return name
}

// keptByMacOS are attributes that macOS puts on files by itself, and lets no program change.
var keptByMacOS = []string{"com.apple.provenance", "com.apple.macl", "com.apple.rootless"}

// names decodes a list of attributes.
func (x xattrs) names(list []byte) (names []string) {
	if x.system == "freebsd" { // each name follows a byte with its length: see extattr(2)
		for len(list) > 0 && int(list[0]) < len(list) {
			end := 1 + int(list[0])
			names = append(names, userSpace+string(list[1:end]))
			list = list[end:]
		}
		return names
	}
	for name := range strings.FieldsFuncSeq(string(list), func(r rune) bool { return r == 0 }) {
		switch {
		case x.system != "darwin":
			names = append(names, name)
		case !slices.Contains(keptByMacOS, name):
			names = append(names, userSpace+name)
		}
	}
	return names
}

// readSized asks for a value's size and then for the value, which may have grown.
func readSized(read func([]byte) (int, error)) ([]byte, error) {
	for {
		n, err := read(nil)
		if err != nil || n == 0 {
			return nil, err
		}
		b := make([]byte, n+1) // FreeBSD cuts a longer value short, where the others fail
		n, err = read(b)
		if err == nil && n < len(b) {
			return b[:n], nil
		} else if err != nil && err != syscall.ERANGE {
			return nil, err
		}
	}
}
