package transfer

import (
	"strings"

	"example.com/rudp/cmd/rudpcat/internal/text"
)

// A Change is what a transfer did to one entry, or in a dry run would do.
type Change struct {
	Path   string // below the destination; a directory's ends in a slash
	Item   string // as rsync's --itemize-changes shows it at the receiver
	Target string // of a symbolic link, or the first name of a hard link
}

// ItemDeleted is the Item of an entry that was removed.
const ItemDeleted = "*deleting  "

// Deleted reports whether the entry was removed.
func (c Change) Deleted() bool { return c.Item == ItemDeleted }

// Written reports whether the entry was made or replaced, below the destination.
func (c Change) Written() bool {
	return !c.Deleted() && c.Item[0] != '.' && c.Item[2] != ' ' && c.Path != "./"
}

// Line gives the change as rsync's -v prints it or, with itemize, as -i does. It
// is empty for what -v leaves out.
func (c Change) Line(itemize, uploading bool) string {
	line := text.Quote(c.Path)
	switch {
	case c.Item[0] == 'h' && c.Target != "":
		line += " => " + text.Quote(c.Target)
	case c.Target != "":
		line += " -> " + text.Quote(c.Target)
	}
	switch {
	case itemize && uploading:
		return strings.Replace(c.Item, ">", "<", 1) + " " + line
	case itemize:
		return c.Item + " " + line
	case c.Deleted():
		return "deleting " + line
	case c.Item[0] == '.' && c.Item[1] != 'd' || c.Item[2] == ' ':
		return ""
	}
	return line
}
