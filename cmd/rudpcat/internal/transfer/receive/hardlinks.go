package receive

import (
	"cmp"
	"slices"
	"strings"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

// followsLeader makes e a hard link, if an earlier name of the same file will be there.
// Without HardLinks it does so only for names that the destination has linked already.
func (p *planner) followsLeader(e *incoming) bool {
	if e.LinkGroup == 0 || !p.Flags.Has(transfer.HardLinks|transfer.InPlace) {
		return false
	}
	leader := p.leaders[e.LinkGroup]
	switch {
	case leader == nil:
		p.leaders[e.LinkGroup] = e
		return false
	case leader.Type != e.Type, e.old != nil && !p.overwrite:
		return false
	case !p.Flags.Has(transfer.HardLinks) && (e.old == nil || leader.old == nil || !e.old.Same(*leader.old)):
		return false
	}
	e.step, e.leader = stepHardLink, leader
	return true
}

// An inodeUse says what an earlier name does with an old file that has several. The
// sources of its other names may no longer be that same file.
type inodeUse byte

const (
	inodeUnused inodeUse = iota
	inodeKept
	inodeAdjusted
	inodeRewritten
)

func (p *planner) noteInode(e *incoming) {
	switch {
	case e.base == nil || e.base.tree > 0:
	case e.inPlace:
		p.useInode(e.base.info, inodeRewritten)
	case e.step == stepCreate || e.step == stepContent && !e.mayBeSame: // it gets a new inode
	case e.differences != 0:
		p.useInode(e.base.info, inodeAdjusted)
	default:
		p.useInode(e.base.info, inodeKept)
	}
}

func (p *planner) useInode(info *disk.Info, use inodeUse) {
	if info.Links > 1 && !info.Mode.IsDir() {
		p.inodes[info.ID] = max(p.inodes[info.ID], use)
	}
}

// findSibling lets a leader that is new at the destination start from another name of
// the same file, if that is there. It only saves work, so it reports no errors.
func (p *planner) findSibling(e *incoming) *base {
	if !e.isNew() || e.Type != protocol.TypeFile || p.leaders[e.LinkGroup] != e || p.dest.root == nil || p.dest.created ||
		!p.overwrite || !p.Flags.Has(transfer.HardLinks) || p.Flags.Has(transfer.Update|transfer.IgnoreExisting) {
		return nil
	}
	for _, path := range e.Siblings {
		names := strings.Split(path, "/")
		if slices.ContainsFunc(names, func(name string) bool { return !protocol.IsName(name) || !disk.IsLocalName(name) }) ||
			!p.expected(names[0]) && !p.expected(transfer.ContentsName) {
			continue
		}
		b := &base{location: location{name: names[len(names)-1]}, path: path}
		for _, name := range names[:len(names)-1] {
			b.place = b.place.Below(name, false)
		}
		dir, err := p.dirs.holding(b.location)
		if err != nil {
			continue
		}
		b.info, _ = dir.LookUp(b.name)
		if b.info != nil && b.info.Mode.IsRegular() && p.inodes[b.info.ID] == inodeUnused {
			return b
		}
	}
	return nil
}

// isLinkedAlready reports whether e's old inode is the one that it is to become a name of.
func (e *incoming) isLinkedAlready() bool {
	first := cmp.Or(e.leader, e)
	keepsBase := first.step != stepContent && first.step != stepCreate || first.inPlace
	return !e.isNew() && keepsBase && first.base != nil && e.old.Same(*first.base.info)
}
