package receive

import (
	"errors"
	"fmt"
	"io/fs"
	"runtime"
	"slices"
	"strings"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/partial"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

// A setter compares entries with their goals, and brings them there in an order in which
// no step lets in anybody whom the goal shuts out. It has no state of its own.
type setter struct {
	*policy
	report *reporter
}

// modeFor returns the mode for an entry that now has another. Where set-id bits are
// not being copied, a directory keeps its own, and so does a file that is left as it is.
func (s *setter) modeFor(e *incoming, now fs.FileMode) fs.FileMode {
	if !(s.Flags.Has(transfer.Perms) && s.allowOwners) && (e.Type == protocol.TypeDir || now&permissions == e.goal.mode) {
		return e.goal.mode | now&disk.SetID
	}
	return e.goal.mode
}

// compare says how the attributes of at, which has now, differ from e's goal.
func (s *setter) compare(e *incoming, at disk.Entry, now disk.Info) (d differences, err error) {
	note := func(differs bool, what differences) {
		if differs {
			d |= what
		}
	}
	g := &e.goal
	note(!g.keepTime && !sameTime(now, e.ModTime), differsTime)
	note(!g.keepMode && now.Mode != disk.StoredMode(now.Mode.Type()|s.modeFor(e, now.Mode)), differsMode)
	note(g.owner.User != disk.NoID && g.owner.User != now.Owner.User, differsUser)
	note(g.owner.Group != disk.NoID && g.owner.Group != now.Owner.Group, differsGroup)
	if s.copiesXattrs(e) {
		has, err := at.Xattrs(s.maySetXattr)
		if err != nil && !errors.Is(err, fs.ErrPermission) {
			return d, err
		}
		note(!slices.Equal(has, s.xattrsFor(e)), differsXattrs)
	}
	if g.checkACL {
		has, err := at.ACL(disk.AccessACL)
		if err != nil {
			return d, err
		}
		note(!slices.Equal(has, g.acl.WithMode(now.Mode)), differsACL)
	}
	if s.copiesDefaultACL(e) {
		has, err := at.ACL(disk.DefaultACL)
		if err != nil {
			return d, err
		}
		note(!slices.Equal(has, g.inherited), differsACL)
	}
	return d, nil
}

func (s *setter) copiesXattrs(e *incoming) bool {
	return s.Flags.Has(transfer.Xattrs) && e.HasXattrs() && !e.goal.keepXattrs
}

func (s *setter) copiesDefaultACL(e *incoming) bool {
	return s.Flags.Has(transfer.ACLs) && e.Type == protocol.TypeDir && e.goal.checkACL
}

// isLikeCopy reports whether at, which has another name, is all that a copy of e would be.
func (s *setter) isLikeCopy(e *incoming, at disk.Entry, info disk.Info) bool {
	strict := *e
	strict.goal.checkACL = e.Type != protocol.TypeLink
	if strict.goal.owner.User == disk.NoID && (s.me.isRoot() || !s.allowOwners) {
		strict.goal.owner.User = s.me.User
	}
	if strict.goal.owner.Group == disk.NoID && withoutGroup(info.Mode) != info.Mode { // its group matters
		strict.goal.owner.Group = s.me.Group
	}
	d, err := s.compare(&strict, at, info)
	return d == 0 && err == nil && info.Mode&disk.SetID == e.goal.mode&disk.SetID
}

// narrow prepares what exists for new content. Until it gets its goal, it is open only to
// those who have it now and will have it then, and its owner has the rights in lent too.
func (s *setter) narrow(e *incoming, at disk.Entry, now disk.Info, lent fs.FileMode) (err error) {
	if mode := interimMode(e, now.Mode, e.differences) | lent; !e.goal.keepMode && mode != now.Mode&^fs.ModeType {
		err = at.Chmod(mode)
	}
	if err == nil && e.differences&differsUser != 0 && s.me.isRoot() {
		err = at.Chown(disk.Owner{User: s.me.User, Group: disk.NoID})
	}
	if disk.IsRefusal(err) { // that is announced at the end
		return nil
	}
	return err
}

// interimMode gives nobody more than both the present state and the goal do. While the
// group or the ACL is to change, it is not known whom the group's rights are for.
func interimMode(e *incoming, now fs.FileMode, d differences) fs.FileMode {
	mode := now &^ fs.ModeType &^ (0o077 &^ e.goal.mode)
	if d&(differsGroup|differsACL) != 0 {
		mode = withoutGroup(e.goal.acl.WithMode(e.goal.mode).Strip(mode))
	}
	return mode
}

// withoutGroup leaves the group and the others only the rights that both have.
func withoutGroup(mode fs.FileMode) fs.FileMode {
	both := mode & (mode >> 3) & 0o007
	return mode&^0o077 | both<<3 | both
}

// beginDirectory gives a new directory its owner and its rights before anything is put in it.
func (s *setter) beginDirectory(e *incoming, dir *disk.Dir) error {
	at := disk.Entry{Dir: dir, Name: e.Name}
	now, err := at.Stat()
	if err != nil {
		return err
	}
	early := *e
	early.goal.mode |= ownerAll | now.Mode&fs.ModeSetgid // the latter decides its entries' group
	early.goal.keepTime, early.goal.keepXattrs = true, true
	early.goal.inherited = e.dir.inherited // which its entries' goals reckon with
	return s.adjust(&early, at, now)
}

// finishDirectories gives directories their attributes for good.
func (s *setter) finishDirectories(root *disk.Dir, entries []*incoming) {
	dirs := disk.NewCursor(root)
	defer dirs.Close()
	for _, e := range entries {
		s.finishDirectory(dirs, e)
	}
}

func (s *setter) finishDirectory(dirs *disk.Cursor, e *incoming) {
	dir, err := dirs.Open(e.parent.place)
	if err == nil {
		err = s.apply(e, disk.Entry{Dir: dir, Name: e.Name})
	}
	if err != nil {
		s.report.fail(e, err)
	}
}

// apply gives at the attributes of e. It returns only errors that leave the entry in
// doubt: what a file system or a user simply cannot do is announced.
func (s *setter) apply(e *incoming, at disk.Entry) error {
	now, err := at.Stat()
	if err != nil {
		return err
	}
	if protocol.TypeOf(now.Mode) != e.Type {
		return partial.ErrOldChanged
	}
	return s.adjust(e, at, now)
}

// adjust is apply, for a caller that knows what at has now.
func (s *setter) adjust(e *incoming, at disk.Entry, now disk.Info) error {
	d, err := s.compare(e, at, now)
	if err != nil {
		return err
	}
	mode := s.modeFor(e, now.Mode)
	if interim := interimMode(e, now.Mode, d); d&(differsGroup|differsACL) != 0 && !e.goal.keepMode && interim.Perm() != now.Mode.Perm() {
		if err := at.Chmod(interim); err != nil && !disk.IsRefusal(err) {
			return err
		}
		d |= differsMode
	}
	if d&(differsUser|differsGroup) != 0 {
		mode, err = s.setOwner(e, at, d, mode)
		if err != nil {
			return err
		}
		d |= differsMode | differsXattrs // a new owner clears set-id bits and capabilities
	}
	if d&differsXattrs != 0 && s.copiesXattrs(e) {
		if now.Mode&0o600 != 0o600 && !e.goal.keepMode {
			at.Chmod(interimMode(e, now.Mode, d).Perm() | 0o600) // if it matters, the next step fails
			d |= differsMode
		}
		if err := s.excuse(e, "extended attributes", true, s.setXattrs(e, at)); err != nil {
			return err
		}
	}
	if d&differsACL != 0 {
		mode, err = s.setACLs(e, at, mode)
		if err != nil {
			return err
		}
		d |= differsMode
	}
	if d&differsMode != 0 && !e.goal.keepMode {
		if err := s.excuse(e, "mode", s.Flags.Has(transfer.Perms), at.Chmod(mode)); err != nil {
			return err
		}
	}
	// A time that was merely near enough must not stay on new content.
	if d&differsTime != 0 || at.File != nil {
		return s.excuse(e, "time", s.Flags.Has(transfer.Times), at.SetTime(e.ModTime))
	}
	return nil
}

// excuse announces a refusal in place of returning it, as a failure if a flag has
// asked for the attribute.
func (s *setter) excuse(e *incoming, attribute string, asked bool, err error) error {
	switch {
	case err == nil:
		return nil
	case !disk.IsRefusal(err):
		return fmt.Errorf("cannot set its %s: %w", attribute, err)
	}
	s.report.lacks(e, fmt.Sprintf("cannot set its %s: %v", attribute, err), asked)
	return nil
}

// setOwner returns the part of mode that suits the owner which the entry really gets.
func (s *setter) setOwner(e *incoming, at disk.Entry, d differences, mode fs.FileMode) (fs.FileMode, error) {
	g := &e.goal
	err := at.Chown(g.owner)
	if err == nil {
		return mode, nil
	}
	if e.Type != protocol.TypeDir {
		mode &^= disk.SetID
	}
	asked := d&differsUser != 0 && !g.keptUser
	// The group alone may be allowed.
	if d&differsGroup != 0 && disk.IsRefusal(err) && at.Chown(disk.Owner{User: disk.NoID, Group: g.owner.Group}) != nil {
		asked = asked || !g.keptGroup
		if !g.keptGroup || !s.Flags.Has(transfer.Perms) { // the rights were meant for that very group
			mode = withoutGroup(mode)
		}
	}
	if !asked && disk.IsRefusal(err) {
		s.report.lacks(e, "this user cannot give the new file the old one's owner; --inplace would keep it", false)
		return mode, nil
	}
	return mode, s.excuse(e, "owner", true, err)
}

// setACLs returns the part of mode that suits the list which the entry really gets.
func (s *setter) setACLs(e *incoming, at disk.Entry, mode fs.FileMode) (fs.FileMode, error) {
	list := e.goal.acl.WithMode(mode)
	err := at.SetACL(disk.AccessACL, list)
	if err != nil {
		mode = list.Strip(mode)
	} else if s.copiesDefaultACL(e) {
		err = at.SetACL(disk.DefaultACL, e.goal.inherited)
	}
	return mode, s.excuse(e, "ACL", s.Flags.Has(transfer.ACLs), err)
}

func isUserXattr(name string) bool { return strings.HasPrefix(name, "user.") }

func (s *setter) maySetXattr(name string) bool {
	return isUserXattr(name) || s.allowOwners && s.me.isRoot() && runtime.GOOS == "linux" && protocol.IsCopiedXattr(name)
}

func (s *setter) xattrsFor(e *incoming) []disk.Xattr {
	return slices.DeleteFunc(slices.Clone(e.Xattrs), func(a disk.Xattr) bool { return !s.maySetXattr(a.Name) })
}

func (s *setter) setXattrs(e *incoming, at disk.Entry) error {
	has, err := at.Xattrs(s.maySetXattr)
	wanted := s.xattrsFor(e)
	for _, a := range has {
		// The system labels every file itself, and lets nobody remove that.
		if err == nil && a.Name != "security.selinux" && !slices.ContainsFunc(wanted, func(w disk.Xattr) bool { return w.Name == a.Name }) {
			err = at.RemoveXattr(a.Name)
		}
	}
	for _, a := range wanted {
		if err == nil && !slices.Contains(has, a) {
			err = at.SetXattr(a)
		}
	}
	return err
}
