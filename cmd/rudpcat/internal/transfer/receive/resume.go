package receive

import (
	"errors"
	"io/fs"
	"os"
	"strconv"
	"strings"

	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/partial"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

const maxReserved = 1 << 10

func (p *planner) choosePartialName(e *incoming, variant string) {
	if strings.HasSuffix(e.Name, partial.Suffix) && len(p.reserved) < maxReserved {
		p.reserved[e.Path] = true
	}
	e.partialName = partial.HiddenName(e.Name, variant)
	for len(p.reserved) > 0 && p.reserved[protocol.JoinPath(e.parent.path, e.partialName)] {
		e.partialName = partial.Name(e.partialName + e.Name)
	}
}

// findPartials looks for what an earlier attempt has left.
func (p *planner) findPartials(e *incoming, dir *disk.Dir, in *openDirectory) error {
	find := func(name string) (*disk.Info, error) {
		in.accept(name)
		if !in.mayHave(name) {
			return nil, nil
		}
		return dir.LookUp(name)
	}
	stale, err := find(e.partialName)
	if stale != nil && stale.Mode.IsRegular() && stale.Owner.User != p.me.User && isClosed(dir, e.partialName) {
		// It is another user's, who may still want it.
		p.choosePartialName(e, "/"+strconv.FormatInt(p.me.User, 10))
		stale, err = find(e.partialName)
	}
	e.stalePart = stale != nil
	if marker := partial.MarkerName(e.Name); err == nil && e.old != nil && !p.reserved[protocol.JoinPath(e.parent.path, marker)] {
		stale, err = find(marker)
		e.unfinished = stale != nil && e.old.Mode.IsRegular()
	}
	return err
}

func isClosed(dir *disk.Dir, name string) bool {
	f, err := dir.Open(name, os.O_RDWR, 0)
	if err == nil {
		f.Close()
	}
	return errors.Is(err, fs.ErrPermission)
}

// markUnfinished is called before a file is written in place. Until the marker is removed,
// no later attempt takes that file for whole, or for newer than its source.
func markUnfinished(dir *disk.Dir, e *incoming) error {
	f, err := dir.Open(partial.MarkerName(e.Name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, partial.Mode)
	if err == nil {
		err = f.Close()
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	e.unfinished = true
	return nil
}

// removeStalePartials removes what earlier attempts have left for e, unless it is in use.
func removeStalePartials(dir *disk.Dir, e *incoming) {
	if e.stalePart {
		partial.RemoveUnlocked(dir, e.partialName)
	}
	if e.unfinished {
		dir.Remove(partial.MarkerName(e.Name))
	}
}
