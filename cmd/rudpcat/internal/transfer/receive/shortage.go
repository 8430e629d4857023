package receive

import (
	"errors"
	"fmt"

	"github.com/dustin/go-humanize"

	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/units"
)

// errNoRoom is for a file that was not begun, as the disk has too little left.
var errNoRoom = errors.New("no space left on device")

func isFull(err error) bool { return errors.Is(err, errNoRoom) || disk.IsFull(err) }

// A shortage sums up the entries of one pass for which there was no room.
type shortage struct {
	err   error // the first, or the first that the system gave; nil if there is no shortage
	path  string
	place *disk.Place // of the directory that path is in

	entries int64
	growth  units.Bytes // by which they would make the destination larger
	overlap units.Bytes // the most that an old file takes up while its successor is written
	written units.Bytes // of the file that err broke off
}

// add counts an entry, which had got as far as written.
func (s *shortage) add(e *incoming, written units.Bytes, err error) {
	if s.err == nil || s.err == errNoRoom && err != errNoRoom {
		s.err = err
		s.path = e.Path
		s.place = e.parent.place
		s.written = written
	}
	s.entries++
	s.growth += e.roomNeeded()
	if e.replacesFile() && e.old.Links == 1 && !e.inPlace && !e.backedUp {
		s.growth -= e.old.Allocated
		s.overlap = max(s.overlap, min(e.old.Allocated, e.roomNeeded()))
	}
}

// roomNeeded estimates how much more of the disk it takes to write an entry.
func (e *incoming) roomNeeded() units.Bytes {
	need := max(e.Size-e.Holes+protocol.PageSize-1, protocol.PageSize) / protocol.PageSize * protocol.PageSize
	if e.inPlace {
		return max(need-e.old.Allocated, 0)
	}
	return max(need-e.resumable, 0)
}

// space returns what is left of the file system that was full, and its device.
func (s *shortage) space(root *disk.Dir) (free disk.Space, device uint64, err error) {
	dirs := disk.NewCursor(root)
	defer dirs.Close()
	dir, err := dirs.Open(s.place)
	if err != nil {
		return free, 0, err
	}
	info, err := dir.Stat(".", false)
	if err != nil {
		return free, 0, err
	}
	free, err = dir.Space()
	if err != nil || disk.IsOverQuota(s.err) { // then only the failed write shows what was left
		free = disk.Space{Bytes: s.written, Files: s.entries}
	}
	return free, info.ID.Device, nil
}

// fits reports whether the entries have room, once freed is added to what is free.
func (s *shortage) fits(free, freed disk.Space) bool {
	return free.Bytes+freed.Bytes >= s.growth+s.overlap && free.Files+freed.Files >= s.entries
}

// explain returns the error that ends the transfer.
func (s *shortage) explain(dest *destination, flags transfer.Flags) error {
	var detail string
	if s.entries > 1 {
		detail = fmt.Sprintf(" (%s entries did not fit)", humanize.Comma(s.entries))
	}
	if s.overlap > 0 && !flags.Has(transfer.InPlace) {
		detail += "; a file is written beside the one that it replaces, and --inplace needs no room for that"
	}
	return fmt.Errorf("%s: %w%s", text.Quote(dest.show(s.path)), s.err, detail)
}
