package receive

import (
	"errors"

	"example.com/rudp/cmd/rudpcat/internal/transfer/acl"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/partial"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/units"
)

// A step is what the committer is to do for an entry.
type step byte

const (
	stepNone     step = iota // it has failed, or a flag leaves it alone
	stepLeave                // it is there, and as it should be
	stepAdjust               // it is there, and may need other attributes
	stepContent              // a file is assembled
	stepCreate               // a link or a special file is made
	stepHardLink             // it becomes another name of its leader, or else of its base
)

// An incoming entry is owned by one stage of the receiver at a time.
type incoming struct {
	protocol.Offer
	index     int64 // from 1
	charged   int64 // against the window
	parent    *directory
	dir       *directory // itself, if it is one
	failed    bool
	putOff    bool // it has failed without a notice: for want of room, or as the transfer was ending
	imperfect bool // it lacks an attribute that was asked for

	// Set by the planner.
	step        step
	differences differences // from old
	wanted      bool        // the content is to be sent
	mayBeSame   bool        // base may turn out to have that content, and is then used as it is
	mayWrite    bool        // content that differs may be written
	inPlace     bool        // the content goes straight into old
	unfinished  bool        // old was being written in place when an attempt broke off
	backedUp    bool        // old is to be kept as a backup
	stalePart   bool        // a partial may be there from an earlier attempt
	resumable   units.Bytes // about how much of the disk that takes up
	partialName string
	old         *disk.Info // what had the name, or nil
	base        *base      // or nil
	leader      *incoming  // an earlier name of the same file, or nil
	goal        goal
	listed      int64  // taken from the lister's room
	twin        string // an earlier name that some file systems take for this one

	// Set by the assembler.
	partial   *partial.File
	amended   bool        // its size or its time is not the offered one
	discarded units.Bytes // the size of a partial that had to go, as the disk was full
}

// A base is what may have an entry's content already: the old file, another name of the
// same file, or its like in a directory of LinkDest.
type base struct {
	location
	info *disk.Info
	path string // below the destination, if it is another name there
}

func (e *incoming) location() location { return location{place: e.parent.place, name: e.Name} }

// borrows reports whether e's base is something else than its old self.
func (e *incoming) borrows() bool { return e.base != nil && e.base.info != e.old }

// sharesBase reports whether e's base has a name that is not to change with e.
func (e *incoming) sharesBase() bool { return e.borrows() || e.base.info.Links > 1 && !e.inPlace }

// isNew reports whether nothing of the entry's kind had its name.
func (e *incoming) isNew() bool { return e.old == nil || !e.isOfKind(*e.old) }

func (e *incoming) isOfKind(info disk.Info) bool {
	return protocol.TypeOf(info.Mode) == e.Type && (e.Type != protocol.TypeSpecial || info.Mode.Type() == e.Mode.Type())
}

func (e *incoming) replacesFile() bool { return e.Type == protocol.TypeFile && !e.isNew() }

// A directory is one that the sender has offered. The planner sets all but its path and place.
type directory struct {
	path      string
	place     *disk.Place
	inherited acl.List // its default ACL
	absent    bool     // it does not exist, as nothing is being written
	fresh     bool     // this transfer made it, so there is nothing in it to compare with
	ignored   bool     // IgnoreExisting has left something else under its name
	failure   error    // why it could not be made; everything below it is skipped
}

// errNoSuchKind is only a warning, as such a file holds nothing. Only Linux makes a socket
// that nobody listens on, and Windows has no pipes among its files.
var errNoSuchKind = errors.New("skipped: this system cannot make such a special file")

// An obstacle is something at the destination that keeps one entry out.
type obstacle string

func (o obstacle) Error() string { return string(o) }

const (
	errDirectoryInWay obstacle = "a directory has that name"
	errFullDirectory  obstacle = "a directory that is not empty has that name (--delete removes what is not excluded)"
	errFileInWay      obstacle = "something that is not a directory has that name"
	errSpecialInWay   obstacle = "a device, pipe or socket has that name"
	errIgnoredParent  obstacle = "--ignore-existing has kept something else in its directory's place"
	errBadLocalName   obstacle = "this system does not allow the name"
	errOwnSource      obstacle = "it is its own source, which is therefore not removed"
)

var errNeedsOverwrite = errors.New("a different file is there already (--overwrite replaces it)")
