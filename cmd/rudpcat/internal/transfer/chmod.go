package transfer

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"strconv"
	"strings"

	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
)

// Chmod holds the arguments of --chmod, joined by commas. It is a flag value.
type Chmod string

func (c Chmod) String() string { return string(c) }

// Type names the form in a usage message.
func (c Chmod) Type() string { return "MODES" }

// Set adds clauses to those so far.
func (c *Chmod) Set(s string) error {
	joined := Chmod(s)
	if *c != "" {
		joined = *c + "," + joined
	}
	if s == "" {
		return errors.New("give a mode, such as D750,F640 or go-w")
	}
	if _, err := joined.Compile(0); err != nil {
		return err
	}
	*c = joined
	return nil
}

// ModeEdits are the clauses of a Chmod, in order.
type ModeEdits []modeEdit

type modeEdit struct {
	only       string // "D" for directories, "F" for the rest, or "" for both
	clear, set uint32
	// search holds the bits of X, which only a directory or an executable file gets.
	search uint32
}

var (
	chmodClause = regexp.MustCompile(`^([DF]?)(?:(0*[0-7]{1,4})|([ugoa]*)([-+=])([rwxXst]*))$`)
	whoBits     = map[rune]uint32{'u': 0o4700, 'g': 0o2070, 'o': 0o1007, 'a': 0o7777}
	rightBits   = map[rune]uint32{'r': 0o444, 'w': 0o222, 'x': 0o111, 'X': 0o111, 's': 0o6000, 't': 0o1000}
)

func unionOf(letters string, bits map[rune]uint32) (union uint32) {
	for _, letter := range letters {
		union |= bits[letter]
	}
	return union
}

// Compile reads the clauses as chmod(1) does, with rsync's prefixes D and F. A clause
// that names nobody gives no right that umask withholds.
func (c Chmod) Compile(umask fs.FileMode) (edits ModeEdits, err error) {
	if c == "" {
		return nil, nil
	}
	if len(c) > MaxChmod {
		return nil, fmt.Errorf("it is over the limit of %d bytes", MaxChmod)
	}
	for clause := range strings.SplitSeq(string(c), ",") {
		m := chmodClause.FindStringSubmatch(clause)
		if m == nil {
			return nil, fmt.Errorf("%q is not a mode, such as D750, F640 or go-w", clause)
		}
		if octal, err := strconv.ParseUint(m[2], 8, 12); err == nil {
			edits = append(edits, modeEdit{only: m[1], clear: 0o7777, set: uint32(octal)})
			continue
		}
		edit := symbolicEdit(m[3], m[4], m[5], umask)
		edit.only = m[1]
		edits = append(edits, edit)
	}
	return edits, nil
}

func symbolicEdit(who, operator, rights string, umask fs.FileMode) (edit modeEdit) {
	whom := unionOf(cmp.Or(who, "a"), whoBits)
	bits := unionOf(rights, rightBits) & (whom | rightBits['t'])
	if who == "" {
		bits &^= uint32(umask)
	}
	switch operator {
	case "-":
		return modeEdit{clear: bits}
	case "=":
		edit.clear = whom & 0o777
	}
	if !strings.Contains(rights, "x") {
		edit.search = bits & 0o111
	}
	edit.set = bits &^ edit.search
	return edit
}

// Apply returns the permissions that the clauses make of mode.
func (edits ModeEdits) Apply(mode fs.FileMode, isDir bool) fs.FileMode {
	bits := disk.UnixMode(mode)
	searchable := isDir || bits&0o111 != 0
	for _, edit := range edits {
		if edit.only != "" && isDir != (edit.only == "D") {
			continue
		}
		bits = bits&^edit.clear | edit.set
		if searchable {
			bits |= edit.search
		}
	}
	return disk.FileMode(bits)
}
