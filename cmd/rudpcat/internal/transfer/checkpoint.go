package transfer

import (
	"slices"
	"strings"
)

// A Checkpoint says how far an attempt got, so that the next need not read the
// finished files again. The zero value vouches for nothing.
type Checkpoint struct {
	// Through is the path of the latest file, in the order of the offers, up to which
	// all is in place.
	Through Path `json:"through"`
	// Except lists the paths at and below which something has failed.
	Except []Path `json:"except,omitempty"`
}

// Covers reports whether the file at path was finished.
func (c Checkpoint) Covers(path string, flags Flags) bool {
	return c.Through != "" && flags.offerOrder(Path(path), c.Through) <= 0 && !slices.ContainsFunc(c.Except, func(failed Path) bool {
		rest, ok := strings.CutPrefix(path, string(failed))
		return failed == ContentsName || ok && (rest == "" || rest[0] == '/')
	})
}

// offerOrder compares the paths of two files by when they are offered.
func (f Flags) offerOrder(a, b Path) int {
	for {
		nameA, restA, dirA := strings.Cut(string(a), "/")
		nameB, restB, dirB := strings.Cut(string(b), "/")
		if nameA != nameB || !dirA || !dirB {
			return strings.Compare(f.SortKey(nameA, dirA), f.SortKey(nameB, dirB))
		}
		a, b = Path(restA), Path(restB)
	}
}

// SortKey orders the names in one directory. Under HardLinks directories come last, as
// in rsync, so that the same name of a file is its first.
func (f Flags) SortKey(name string, isDir bool) string {
	switch {
	case !f.Has(HardLinks):
		return name
	case isDir:
		return "d" + name + "/"
	}
	return "-" + name
}
