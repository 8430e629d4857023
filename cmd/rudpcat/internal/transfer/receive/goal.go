package receive

import (
	"io/fs"
	"runtime"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/accounts"
	"example.com/rudp/cmd/rudpcat/internal/transfer/acl"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

// A goal holds the attributes that an entry is to have, beside its time and its xattrs.
type goal struct {
	mode  fs.FileMode
	owner disk.Owner
	// keptUser and keptGroup mark the parts of owner that no flag has asked for: they are
	// those of the file that is replaced.
	keptUser, keptGroup            bool
	keepMode, keepTime, keepXattrs bool
	// checkACL means that the entry has an ACL or is to have one, so that acl counts.
	checkACL       bool
	acl, inherited acl.List // the latter counts only under ACLs
}

const (
	permissions             = fs.ModePerm | fs.ModeSticky
	othersRead  fs.FileMode = 0o004
)

// widens reports whether the goal may let in somebody whom the old entry keeps out.
func (e *incoming) widens() bool {
	return !e.goal.keepMode && e.goal.mode&^e.old.Mode&0o077 != 0 || e.differences&(differsUser|differsGroup|differsACL) != 0
}

// goals decides on attributes, for the planner.
type goals struct {
	*policy
	report   *reporter
	dirs     cursors
	accounts accounts.Table
}

// consents reports whether the sender may set something that gives privileges.
func (g *goals) consents(e *incoming, what string) bool {
	if !g.allowOwners {
		g.report.lacks(e, what+" are not copied without the receiver's --allow-owners", true)
	}
	return g.allowOwners
}

// set fills in e.goal. An old entry that is planted passes nothing on.
func (g *goals) set(e *incoming, planted bool) {
	e.goal = goal{owner: disk.Owner{User: disk.NoID, Group: disk.NoID}, keepMode: e.Type == protocol.TypeLink}
	e.goal.keepTime = e.Type == protocol.TypeDir && !g.datesDirectories()
	exists := !e.isNew() && !planted
	if exists && !g.overwrite { // the sender may only add
		e.goal.keepMode, e.goal.keepXattrs = true, true
		g.checkKeptMode(e)
		return
	}
	g.setOwner(e, exists)
	if e.Type != protocol.TypeLink {
		g.setMode(e, exists)
		g.setACL(e, exists)
	}
}

// checkKeptMode is for an entry that the sender may not change. If Perms asks for it to be
// more private than it is, the sender must not take the copy for a success. The destination
// itself is the receiving user's own affair.
func (g *goals) checkKeptMode(e *incoming) {
	if !g.Flags.Has(transfer.Perms) || e.Type == protocol.TypeLink || e.Name == transfer.ContentsName {
		return
	}
	asked := disk.StoredMode(e.old.Mode.Type() | g.modeEdits.Apply(e.Mode, e.Type == protocol.TypeDir)&permissions)
	if e.old.Mode&^asked&0o077 != 0 {
		g.report.lacks(e, "it stays open to more people than its source, as the receiver lets nothing that exists be changed", true)
	}
}

// setMode follows rsync: without Perms, what exists keeps its mode, and what is new obeys
// the umask, or in its place the directory's default ACL. Unlike in rsync, the rights that
// are for the source's group then pass to no other.
func (g *goals) setMode(e *incoming, exists bool) {
	offered := e.Mode
	if !exists && !g.Flags.Has(transfer.Perms) && disk.IsForGroup(offered) && g.changesGroup(e) {
		offered = withoutGroup(offered)
	}
	asked := g.modeEdits.Apply(offered, e.Type == protocol.TypeDir)
	withheld := disk.Umask
	if e.parent.inherited != nil {
		withheld = fs.ModePerm &^ e.parent.inherited.Mode()
	}
	switch {
	case g.Flags.Has(transfer.Perms) && !e.Stream:
		e.goal.mode = asked & permissions
		if asked&disk.SetID != 0 && g.consents(e, "set-id bits") {
			e.goal.mode |= asked & disk.SetID
		}
	case exists && (!e.Stream || g.modeEdits == nil || !g.Flags.Has(transfer.Perms)):
		e.goal.mode = e.old.Mode & permissions
	case e.Stream: // it has no mode of its own to keep
		e.goal.mode = g.modeEdits.Apply(offered&^withheld, false) & fs.ModePerm
	default:
		e.goal.mode = asked & fs.ModePerm &^ withheld
		if e.goal.mode&0o022 != 0 { // those who may write must not gain the right to delete
			e.goal.mode |= asked & fs.ModeSticky
		}
	}
}

// changesGroup reports whether a new entry gets a group that is neither its source's nor
// one that the user has named.
func (g *goals) changesGroup(e *incoming) bool {
	if e.Owner == nil || e.goal.owner.Group != disk.NoID {
		return false
	}
	group := g.me.Group
	if !e.parent.absent {
		parent, err := g.dirs.stat(location{place: e.parent.place, name: "."})
		if err != nil {
			return true
		}
		if parent.Mode&fs.ModeSetgid != 0 || runtime.GOOS != "linux" { // BSD always passes a directory's group on
			group = parent.Owner.Group
		}
	}
	return group != g.accounts.Owner(e.Owner).Group
}

// setACL takes the source's lists under ACLs. Otherwise a new entry inherits its
// directory's, but nobody whom that names gets at what the source hides from others.
func (g *goals) setACL(e *incoming, exists bool) {
	const plainEntries = 3 // which say no more than a mode
	switch inherited := e.parent.inherited; {
	case g.Flags.Has(transfer.ACLs) && !e.Stream:
		e.goal.checkACL = true
		if e.ACLs != nil {
			e.goal.acl, e.goal.inherited = g.accounts.List(e.ACLs.Access), g.accounts.List(e.ACLs.Inherited)
		}
	case !exists && len(inherited) > plainEntries:
		e.goal.checkACL = true
		e.goal.acl = inherited.Confine(g.modeEdits.Apply(e.Mode, e.Type == protocol.TypeDir), 0)
	}
}

// keepACL carries the old entry's list over, once it is known that the entry will change.
// A wider mode must not wake entries that the old mask had shut out, and a mode that shuts
// out the others shuts out those whom the list names too. A file that had no list does not
// inherit one.
func (g *goals) keepACL(e *incoming) error {
	if e.isNew() || e.goal.checkACL || e.goal.keepMode {
		return nil
	}
	dir, err := g.dirs.open(e.parent)
	if err != nil {
		return err
	}
	old, err := disk.Entry{Dir: dir, Name: e.Name}.ACL(disk.AccessACL)
	if old != nil && e.old.Mode&^e.goal.mode&othersRead != 0 {
		old = old.Confine(e.goal.mode, 0)
		e.differences |= differsACL // or a break could leave the new mode beside the old list for good
	} else if e.goal.mode != e.old.Mode&permissions {
		old = old.Confine(e.goal.mode, acl.GroupRights(e.old.Mode))
	}
	e.goal.acl = old
	e.goal.checkACL = old != nil || e.parent.inherited != nil
	return err
}

// setOwner follows rsync: only root gives files away, and others give only groups that
// they are in. A file that is replaced keeps what is not asked for.
func (g *goals) setOwner(e *incoming, exists bool) {
	goal := &e.goal
	if exists && e.Type == protocol.TypeFile {
		goal.owner = e.old.Owner
		goal.keptUser, goal.keptGroup = true, true
	}
	asked := g.chown
	if e.Owner != nil {
		offered := g.accounts.Owner(e.Owner)
		if asked.User == disk.NoID && g.Flags.Has(transfer.Owners) && g.me.isRoot() &&
			(g.allowOwners || offered.User != g.me.User && g.consents(e, "owners")) {
			asked.User = offered.User
		}
		if asked.Group == disk.NoID && g.Flags.Has(transfer.Groups) && g.me.mayGiveGroup(offered.Group) &&
			(g.allowOwners || offered.Group != g.me.Group && g.consents(e, "groups")) {
			asked.Group = offered.Group
		}
	}
	if asked.User != disk.NoID {
		goal.owner.User, goal.keptUser = asked.User, false
	}
	if asked.Group != disk.NoID {
		goal.owner.Group, goal.keptGroup = asked.Group, false
	}
}
