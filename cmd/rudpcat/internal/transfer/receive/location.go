package receive

import (
	"os"

	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
)

// A location is a name in the destination, or in a directory of LinkDest.
type location struct {
	tree  int // 0 for the destination, and otherwise its number in linkDests, from 1
	place *disk.Place
	name  string
}

// cursors has one for the destination and one for each of its linkDests.
type cursors []*disk.Cursor

func (d *destination) newCursors() cursors {
	c := cursors{disk.NewCursor(d.root)}
	for _, dir := range d.linkDests {
		c = append(c, disk.NewCursor(dir))
	}
	return c
}

// open returns a directory of the destination.
func (c cursors) open(d *directory) (*disk.Dir, error) { return c[0].Open(d.place) }

// holding returns the directory that l is in.
func (c cursors) holding(l location) (*disk.Dir, error) { return c[l.tree].Open(l.place) }

// stat describes what is at l.
func (c cursors) stat(l location) (disk.Info, error) {
	dir, err := c.holding(l)
	if err != nil {
		return disk.Info{}, err
	}
	return dir.Stat(l.name, false)
}

// read opens a plain file.
func (c cursors) read(l location) (*disk.File, disk.Info, error) {
	dir, err := c.holding(l)
	if err != nil {
		return nil, disk.Info{}, err
	}
	return dir.OpenRegular(l.name, os.O_RDONLY)
}

func (c cursors) close() {
	for _, cursor := range c {
		cursor.Close()
	}
}
