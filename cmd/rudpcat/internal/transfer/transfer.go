// Package transfer is the root of the file copier, which copies files and trees over a byte
// stream. The copier resumes, sends only what differs, compresses, and waits for no round trip
// per file. docs/design/file-protocol.md specifies what it puts on the stream and on the disk.
//
// This package holds what a command and both ends share: the Options that a user gives, and
// the Monitor that follows a copy. The ends are send.Run and receive.Run, and every entry of a
// tree goes through them in one order:
//
//	walk/walk.go           finds it among the sources
//	send/offerer.go        offers it
//	receive/intake.go      checks the offer, and places it in the tree
//	receive/plan.go        compares it with the destination, and answers
//	send/content.go        sends what the receiver lacks
//	receive/assemble.go    builds the file in a partial
//	receive/commit.go      syncs it, and gives it its attributes and its name
//	receive/delete.go      removes what the sources lack, once all are through
//
// The stages overlap. They stand on protocol (the messages and their frames), partial (the
// unfinished files), delta (comparing files), filter (the rules), acl, accounts, and disk,
// which makes every call on the file system.
package transfer

import (
	"io"

	"example.com/rudp/units"
)

// A Stream is a reliable connection to the peer. A transfer aborts it when
// it cannot go on; otherwise the caller closes it.
type Stream interface {
	io.ReadWriter
	// Abort makes blocked and later reads and writes fail. It tells the peer
	// the cause if it can.
	Abort(cause error)
}

// A StreamError reports a stream that broke. Another attempt may succeed.
type StreamError struct{ Err error }

func (e *StreamError) Error() string { return e.Err.Error() }
func (e *StreamError) Unwrap() error { return e.Err }

// Progress counts the regular files of one transfer. The totals grow while the sender
// walks its sources, and start again if it has to walk them a second time.
type Progress struct {
	Files      int64       // offered so far
	Bytes      units.Bytes // their size
	FilesDone  int64       // in place at the destination
	BytesDone  units.Bytes // dealt with, by whatever means
	Reused     units.Bytes // the part of BytesDone that the destination had already
	Checked    units.Bytes // read at the destination, to learn what it has
	Compressed units.Bytes // saved by compression
	Failures   int64       // entries of any type that were not copied
	// Streamed means that a pipe or device has been read or written. Another
	// attempt would leave out or repeat those bytes.
	Streamed bool
	DryRun   bool // the sender has asked for one
}
