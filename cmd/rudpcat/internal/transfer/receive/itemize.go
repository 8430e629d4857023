package receive

import (
	"io/fs"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

// differences says how an entry at the destination differs from its offer. The
// bits are in the order of their letters in an item.
type differences uint16

const (
	differsContent differences = 1 << iota
	differsSize
	differsTime
	differsMode
	differsUser
	differsGroup
	_
	differsACL
	differsXattrs

	differenceLetters = "cstpoguax"
)

// change describes what has been done with e.
func (e *incoming) change() transfer.Change {
	c := transfer.Change{Path: e.Path, Target: e.Target}
	action, kind := map[step]byte{stepContent: '>', stepHardLink: 'h', stepCreate: 'c'}[e.step], "fdLS"[e.Type]
	switch {
	case e.Type == protocol.TypeDir:
		c.Path += "/"
		if e.isNew() {
			action = 'c'
		}
	case e.step == stepHardLink && e.leader != nil:
		c.Target = e.leader.Path
	case e.step == stepHardLink:
		c.Target = e.base.path
	case e.Mode&fs.ModeDevice != 0:
		kind = 'D'
	}
	item := []byte{max(action, '.'), kind}
	for i, letter := range []byte(differenceLetters) {
		switch {
		case !e.isChanged():
			letter = ' '
		case e.isNew():
			letter = '+'
		case e.differences&(1<<i) == 0:
			letter = '.'
		}
		item = append(item, letter)
	}
	c.Item = string(item)
	return c
}

// isWritten reports whether the entry's directory gets a new name for it, or its file
// new content.
func (e *incoming) isWritten() bool { return e.step > stepAdjust || e.step == stepAdjust && e.isNew() }

// isChanged reports whether the user should hear of the entry. As in rsync, a link to an
// older snapshot is no change.
func (e *incoming) isChanged() bool {
	if e.step == stepHardLink && e.leader == nil && e.base.tree > 0 {
		return false
	}
	return e.isWritten() || e.step == stepAdjust && e.differences != 0
}
