package protocol

import (
	"crypto/sha256"
	"math"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
)

// SendOptions tells the receiver what the sender's user has asked for.
func (o *Outbox) SendOptions(asked *transfer.Options) {
	o.Send(KindOptions, EncodeOptions(asked))
	if asked.Flags.Has(transfer.Delete) {
		for _, pattern := range asked.Filter.Patterns() {
			o.Send(KindRule, Fields{}.Text(pattern))
		}
	}
}

func EncodeOptions(o *transfer.Options) Fields {
	return Fields{}.Uint(int64(o.Flags)).bool(o.Checksum).bool(o.DryRun).Uint(o.MaxDelete).
		paths(o.LinkDest).Text(string(o.BackupDir)).Text(string(o.Suffix)).Text(string(o.Chmod)).Text(o.Chown.User).Text(o.Chown.Group).
		Text(string(o.Checkpoint.Through)).paths(o.Checkpoint.Except)
}

func (f Fields) paths(paths []transfer.Path) Fields {
	f = f.Uint(int64(len(paths)))
	for _, path := range paths {
		f = f.Text(string(path))
	}
	return f
}

func (m *Message) Options() transfer.Options {
	return transfer.Options{
		Flags:      transfer.Flags(m.bits()),
		Checksum:   m.bool(),
		DryRun:     m.bool(),
		MaxDelete:  m.Count(),
		LinkDest:   m.paths(transfer.MaxLinkDests),
		BackupDir:  transfer.Path(m.Text("path", transfer.MaxOptionPath)),
		Suffix:     transfer.Path(m.Text("suffix", transfer.MaxSuffix)),
		Chmod:      transfer.Chmod(m.Text("modes", transfer.MaxChmod)),
		Chown:      transfer.Chown{User: m.Text("user name", transfer.MaxOwnerName), Group: m.Text("group name", transfer.MaxOwnerName)},
		Checkpoint: transfer.Checkpoint{Through: transfer.Path(m.Text("path", MaxPath)), Except: m.paths(transfer.MaxExceptions)},
	}
}

func (m *Message) paths(limit int64) (paths []transfer.Path) {
	for range m.Uint("number of paths", limit) {
		paths = append(paths, transfer.Path(m.Text("path", transfer.MaxOptionPath)))
	}
	return paths
}

// A Shape says what stands at the top of the sources. The values are part of the protocol.
type Shape byte

const (
	shapeNames    Shape = iota // entries that go into the destination
	ShapeNothing               // no source could be found, so no destination is made
	ShapeContents              // a directory that stands for the destination itself
	ShapeFile                  // one file, link or stream
	ShapeSpecial               // one pipe, socket or device, which is made anew
)

// IsSingle reports whether the sources are one entry that is no directory.
func (s Shape) IsSingle() bool { return s >= ShapeFile }

// Hello ends the sender's opening.
type Hello struct {
	Shape   Shape
	Retry   time.Duration
	Machine string // see MachineTag
}

func (h Hello) Encode() Fields {
	seconds := min(int64(math.Ceil(h.Retry.Seconds())), maxRetry)
	return Fields{}.Uint(int64(h.Shape)).Uint(seconds).Text(h.Machine)
}

func (m *Message) Hello() Hello {
	return Hello{
		Shape:   Shape(m.Uint("shape", int64(ShapeSpecial))),
		Retry:   time.Duration(m.Uint("retry time", maxRetry)) * time.Second,
		Machine: m.Text("machine", MaxName),
	}
}

// MachineTag is the same at both ends if their disk.IDs can be compared. It may be empty.
func MachineTag() string {
	name := disk.Machine()
	if name == "" {
		return ""
	}
	sum := sha256.Sum256([]byte("rudpcat " + name))
	return string(sum[:8])
}
