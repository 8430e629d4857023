package transfer_test

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"

	"example.com/rudp/cmd/rudpcat/internal/transfer/acl"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/partial"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"

	. "example.com/rudp/cmd/rudpcat/internal/transfer"
)

// A node is an entry of a tree, as a model of a copy sees it.
type node struct {
	typ     protocol.EntryType
	content string // or a link's target
	mode    fs.FileMode
	modTime int64
	owner   disk.Owner
	access  acl.List
	inode   uint64
	links   uint64
}

// A state holds the nodes below some directory, and that itself as ".".
type state map[string]node

func readState(t *testing.T, dir string) state {
	s := make(state)
	var visit func(name string)
	visit = func(name string) {
		at := entryAt(dir + "/" + name)
		info, err := at.Stat()
		if disk.IsAbsent(err) {
			return
		}
		n := node{typ: protocol.TypeOf(info.Mode), mode: info.Mode &^ fs.ModeType, modTime: info.ModTime.Unix(), owner: info.Owner, inode: info.ID.Inode, links: info.Links}
		var children []os.DirEntry
		var content []byte
		switch {
		case err != nil:
		case n.typ == protocol.TypeLink:
			n.content, err = os.Readlink(at.Name)
		case n.typ == protocol.TypeDir:
			children, err = os.ReadDir(at.Name)
		default:
			content, err = os.ReadFile(at.Name)
			n.content = string(content)
		}
		if err == nil && n.typ != protocol.TypeLink {
			n.access, err = at.ACL(disk.AccessACL)
		}
		if err != nil {
			t.Error(err)
		}
		s[name] = n
		for _, child := range children {
			visit(protocol.JoinPath(name, child.Name()))
		}
	}
	visit(".")
	return s
}

// A person is somebody other than the user who copies.
type person struct{ user, group int64 }

// may follows the access check of acl(5).
func (p person) may(n node, want acl.Rights) bool {
	mask := acl.GroupRights(n.mode)
	if p.user == n.owner.User {
		return true // as an owner can change the mode
	}
	list := n.access
	if list == nil {
		list = acl.List{{Tag: acl.OwningGroup, Rights: mask}}
	}
	inGroup, granted := false, false
	for _, e := range list {
		switch {
		case e.Tag == acl.NamedUser && int64(e.ID) == p.user:
			return e.Rights&mask&want != 0
		case e.Tag == acl.OwningGroup && n.owner.Group == p.group, e.Tag == acl.NamedGroup && int64(e.ID) == p.group:
			inGroup, granted = true, granted || e.Rights&mask&want != 0
		}
	}
	return granted || !inGroup && acl.Rights(n.mode)&want != 0
}

// reads reports whether p can read a file, or list a directory.
func (p person) reads(s state, name string) bool {
	n, ok := s[name]
	if !ok || n.typ == protocol.TypeLink || !p.may(n, 4) {
		return false
	}
	for name != "." {
		name = path.Dir(name)
		if !p.may(s[name], 1) {
			return false
		}
	}
	return true
}

// finalName returns the name that a partial stands for, and any other name as it is.
func finalName(name string) string {
	dir, base := path.Split(name)
	for partial.IsName(base) {
		base = base[1 : len(base)-len(".123456789abc"+partial.Suffix)]
	}
	return dir + base
}

// A model says what a copy of src onto old is to leave.
type model struct {
	options  Options
	src, old state
	broken   bool // some attempt was broken off
}

// isObstructed reports whether a directory that is not empty has the name of something else.
func (m model) isObstructed() bool {
	for name := range m.old {
		if n, ok := m.src[path.Dir(name)]; ok && n.typ != protocol.TypeDir && !m.options.Flags.Has(Delete) {
			return true
		}
	}
	return false
}

func (m model) isLeftAlone(name string) bool {
	old, ok := m.old[name]
	return ok && m.options.Flags.Has(Update) && old.typ == protocol.TypeFile && m.src[name].typ == protocol.TypeFile && old.modTime > m.src[name].modTime
}

// want returns the node that one of the source's names is to have.
func (m model) want(name string) node {
	flags, n := m.options.Flags, m.src[name]
	old, exists := m.old[name]
	if m.isLeftAlone(name) {
		return old
	}
	if !flags.Has(ACLs) {
		n.mode = n.access.Strip(n.mode)
	}
	if !flags.Has(Perms|ACLs|Groups) && n.mode&0o004 == 0 && n.owner.Group != int64(os.Getegid()) {
		n.mode &^= 0o070
	}
	if m.options.Chmod != "" {
		n.mode &^= 0o007
	}
	switch {
	case flags.Has(Perms | ACLs):
	case exists && old.typ == n.typ:
		n.mode = old.mode
	default:
		n.mode &^= disk.Umask
	}
	return n
}

// check compares the result of a copy that has succeeded with the model.
func (m model) check(got state) (faults []string) {
	flags := m.options.Flags
	fault := func(format string, args ...any) { faults = append(faults, fmt.Sprintf(format, args...)) }
	for name, source := range m.src {
		want, n := m.want(name), got[name]
		if _, ok := got[name]; !ok || n.typ != want.typ || n.content != want.content {
			fault("%s has the wrong type or content", name)
			continue
		}
		if n.modTime != want.modTime && (name != "." || flags.Has(Times)) && (n.typ != protocol.TypeDir || !flags.Has(Backup) || m.options.BackupDir != "") {
			fault("%s has the time %d, not %d", name, n.modTime, want.modTime)
		}
		if flags.Has(Owners) && !m.isLeftAlone(name) && n.owner != want.owner {
			fault("%s belongs to %v, not %v", name, n.owner, want.owner)
		}
		if flags.Has(ACLs) && !m.isLeftAlone(name) && !slices.Equal(n.access, want.access.WithMode(want.mode)) {
			fault("%s has the ACL %v, not %v", name, n.access, want.access)
		}
		// Without Perms, all names of a file get the mode of one of them, and a break may
		// leave a directory with the more private mode that it had for the moment.
		switch {
		case n.typ == protocol.TypeLink || n.mode == want.mode:
		case !flags.Has(Perms|ACLs) && (flags.Has(HardLinks) && source.links > 1 || m.broken && n.mode&^want.mode&0o077 == 0):
		default:
			fault("%s has the mode %v, not %v", name, n.mode, want.mode)
		}
		for other, o := range m.src {
			if flags.Has(HardLinks) && o.inode == source.inode && got[other].inode != n.inode {
				fault("%s and %s are not one file", name, other)
			}
		}
	}
	return append(faults, m.checkOthers(got)...)
}

// checkOthers is for the names that the source lacks.
func (m model) checkOthers(got state) (faults []string) {
	flags := m.options.Flags
	for name := range got {
		_, isSource := m.src[name]
		_, isOld := m.old[name]
		_, isOwnPartial := m.src[finalName(name)]
		beside := flags.Has(Backup) && m.options.BackupDir == ""
		switch {
		case isSource || beside && (strings.Contains(name, "~") || got[name].typ == protocol.TypeDir):
		case partial.IsName(path.Base(name)) && (!flags.Has(Delete) && !isOwnPartial || m.isLeftAlone(finalName(name))):
		case !isOld || flags.Has(Delete) || isOwnPartial:
			faults = append(faults, name+" should not be there")
		}
	}
	for name, old := range m.old {
		_, isSource := m.src[finalName(name)]
		if !isSource && !flags.Has(Delete) && (got[name].inode != old.inode || !flags.Has(InPlace) && got[name].content != old.content) {
			faults = append(faults, name+" should have been left alone")
		}
	}
	return faults
}
