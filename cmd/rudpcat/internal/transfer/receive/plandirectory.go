package receive

import (
	"cmp"
	"errors"
	"io/fs"
	"slices"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
)

// ownerAll is added to a directory's mode until its entries are in place.
const ownerAll fs.FileMode = 0o700

// planTop is for the directory that stands for the destination. One that the user
// already had keeps the attributes that no flag asks for.
func (p *planner) planTop(e *incoming) (err error) {
	e.dir.absent, e.dir.fresh = e.parent.absent, e.parent.fresh
	if e.dir.absent || e.dir.fresh {
		e.step = stepAdjust
		e.dir.inherited = e.parent.inherited
		p.goals.set(e, false)
		if e.dir.absent {
			return nil
		}
		return p.setter.beginDirectory(e, p.dest.root)
	}
	e.old, err = p.dest.root.LookUp(".")
	if e.old == nil {
		return cmp.Or(err, fs.ErrNotExist)
	}
	return p.enterDirectory(e, p.dest.root)
}

// enterDirectory is for one that exists.
func (p *planner) enterDirectory(e *incoming, dir *disk.Dir) (err error) {
	e.step = stepAdjust
	at := disk.Entry{Dir: dir, Name: e.Name}
	p.goals.set(e, false)
	lent := ownerAll
	if e.Name == transfer.ContentsName {
		if !p.Flags.Has(transfer.Perms) { // if the user has made it read-only, it stays so
			lent = 0
		}
		e.goal.keepTime = e.goal.keepTime || !p.Flags.Has(transfer.Times) || !p.overwrite
	}
	e.dir.inherited, err = at.ACL(disk.DefaultACL)
	if err != nil {
		return err
	}
	if !e.goal.keepTime && p.sameCoarseTime(e, dir) {
		e.old.ModTime = e.ModTime
	}
	e.differences, err = p.setter.compare(e, at, *e.old)
	if err != nil || p.pretend {
		return err
	}
	if err := p.goals.keepACL(e); err != nil {
		return err
	}
	removeStalePartials(dir, e) // from when the name was a file's
	return p.setter.narrow(e, at, *e.old, lent)
}

func (p *planner) planDirectory(e *incoming, dir *disk.Dir) error {
	switch {
	case !e.isNew():
		return p.enterDirectory(e, dir)
	case e.old == nil:
	case !p.overwrite:
		return errFileInWay
	case p.mustKeepSpecial(e):
		return errSpecialInWay
	}
	e.step = stepAdjust
	e.dir.inherited = e.parent.inherited
	p.goals.set(e, false)
	if p.pretend {
		e.dir.absent = true
		return nil
	}
	if e.old != nil {
		if err := p.backups.remove(dir, e.Name, e.Path); err != nil {
			return err
		}
	}
	removeStalePartials(dir, e) // from when the name was a file's
	return p.makeDirectory(e, dir)
}

func (p *planner) makeDirectory(e *incoming, dir *disk.Dir) error {
	// A mode alone is right from the start. Beside an owner or an ACL that is still to be
	// set, it would let in the wrong people.
	plain := e.goal.owner == disk.Owner{User: disk.NoID, Group: disk.NoID} && !e.goal.checkACL
	perm := ownerAll
	if plain {
		perm |= e.goal.mode.Perm()
	}
	err := dir.Mkdir(e.Name, perm)
	if errors.Is(err, fs.ErrExist) { // another transfer may be making the same tree
		if now, _ := dir.LookUp(e.Name); now != nil && now.Mode.IsDir() {
			if err := new(listing).checkOwnName(dir, e.Name, e.twin); err != nil {
				return err
			}
			e.old, e.Complete = now, false
			return p.enterDirectory(e, dir)
		}
	}
	e.dir.fresh = err == nil
	if err != nil || plain {
		return err
	}
	return p.setter.beginDirectory(e, dir)
}

// ignoreDirectory leaves something else under a directory's name. All the rest is as
// in rsync: that still takes the directory's time, whatever the directory holds is a
// failure, and so is deleting in it, after which no later directory is swept.
func (p *planner) ignoreDirectory(e *incoming, dir *disk.Dir) error {
	_, err := dir.Stat(e.Name, true)
	if e.Complete && p.Flags.Has(transfer.Delete) && err == nil {
		p.report.fail(e, errFileInWay)
		p.sweepsEnded = true
	}
	e.dir.absent = p.pretend && errors.Is(err, fs.ErrNotExist)
	e.dir.ignored = !e.dir.absent
	if p.Flags.Has(transfer.Times) && p.overwrite && !p.pretend {
		return p.setter.excuse(e, "time", true, dir.SetTime(e.Name, e.ModTime))
	}
	return nil
}

// openDirectory lists a directory that is to be swept, before anything is written in it.
func (p *planner) openDirectory(e *incoming) {
	in := new(openDirectory)
	p.open = append(p.open, in)
	if !e.Complete || e.step == stepNone || e.isNew() || !p.Flags.Has(transfer.Delete) || p.sweepsEnded {
		return
	}
	dir, err := p.dirs.open(e.dir)
	if err == nil {
		err = in.load(dir)
	}
	if in.unreadable {
		err = fs.ErrPermission
	}
	if err != nil {
		p.report.fail(e, err)
		return
	}
	in.sweep, in.accepted = e, make([]bool, len(in.names))
}

// accept keeps a name from being swept.
func (in *openDirectory) accept(name string) {
	if i, ok := slices.BinarySearch(in.names, name); ok && in.sweep != nil {
		in.accepted[i] = true
	}
}

// closeDirectories ends all but the outermost n.
func (p *planner) closeDirectories(n int) {
	for _, in := range p.open[n:] {
		var names []string
		for i, accepted := range in.accepted {
			if !accepted {
				names = append(names, in.names[i])
			}
		}
		if names != nil {
			p.extraneous = append(p.extraneous, extraneous{in.sweep.index, in.sweep.dir, names, in.likeBackups})
		}
	}
	clear(p.open[n:])
	p.open = p.open[:n]
}
