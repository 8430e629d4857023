package transfer

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"runtime"
	"slices"
	"strings"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/filter"
)

// Flags are rsync's switches. Their values are part of the protocol.
type Flags uint64

const (
	// Perms gives every entry its source's mode. Without it, what exists keeps its
	// mode, and what is new obeys the umask.
	Perms Flags = 1 << iota
	// Times trusts a file whose size and time agree, and dates the destination
	// directory itself. Other times are copied with or without it.
	Times
	Owners
	Groups
	Devices
	Pipes // and sockets
	HardLinks
	Xattrs
	ACLs // implies Perms
	NumericIDs
	Update
	IgnoreExisting
	InPlace
	MakePath
	Delete
	DeleteExcluded
	DeleteFirst // Delete acts once the sources are listed, before anything is copied
	LimitDelete // to Options.MaxDelete
	Backup
	RemoveSources
	Itemize    // tell Monitor.OnChange of every change
	ItemizeAll // and of every entry that needs none
	CopyLinks
	Relative
	OneFileSystem
	SkipMountPoints // OneFileSystem leaves out even the empty directory
	FilesFrom       // take Options.Names from the one source
	Shallow         // take no more of a listed directory than its name asks for

	knownFlags = Shallow<<1 - 1

	// Specials is rsync's -D.
	Specials = Devices | Pipes
)

// Has reports whether any of the bits in flag is set.
func (f Flags) Has(flag Flags) bool { return f&flag != 0 }

// Makes reports whether the flags ask for special files of this mode.
func (f Flags) Makes(mode fs.FileMode) bool {
	if mode&fs.ModeDevice != 0 {
		return f.Has(Devices)
	}
	return f.Has(Pipes) && (mode.Type() == fs.ModeNamedPipe || mode.Type() == fs.ModeSocket)
}

// Check refuses the flags of a later rudpcat.
func (f Flags) Check() error {
	if f&^knownFlags != 0 {
		return fmt.Errorf("the other end asks for flags that this rudpcat lacks (%#x): update it", uint64(f&^knownFlags))
	}
	return nil
}

// ContentsName is the name of a top-level directory that stands for the
// destination itself.
const ContentsName = "."

// A Path is a file's name or path. In JSON it is base64, because a JSON string would
// mangle bytes that are not UTF-8.
type Path string

// MarshalJSON implements json.Marshaler.
func (p Path) MarshalJSON() ([]byte, error) { return json.Marshal([]byte(p)) }

// UnmarshalJSON implements json.Unmarshaler.
func (p *Path) UnmarshalJSON(data []byte) error {
	var raw []byte
	err := json.Unmarshal(data, &raw)
	*p = Path(raw)
	return err
}

// The limits on Options.
const (
	MaxLinkDests  = 20 // as in rsync
	MaxOptionPath = 4 << 10
	MaxSuffix     = 1 << 10
	MaxChmod      = 1 << 10
	MaxOwnerName  = 255
	MaxExceptions = 64 // of a Checkpoint
)

// Options are what a user asks of a copy. Both ends act on them.
type Options struct {
	Flags       Flags        `json:"flags,omitempty"`
	Checksum    bool         `json:"checksum,omitempty"` // compare content, even under Times
	DryRun      bool         `json:"dry_run,omitempty"`  // change nothing; tell Monitor.OnChange what would change
	Compression Compression  `json:"compress,omitempty"`
	Filter      filter.Rules `json:"rules,omitzero"`
	Names       []Path       `json:"names,omitempty"` // for FilesFrom
	MaxDelete   int64        `json:"max_delete,omitempty"`

	// LinkDest lists directories whose unchanged files are linked, and not copied.
	// Like BackupDir, each starts from the destination unless it is absolute.
	LinkDest  []Path `json:"link_dest,omitempty"`
	BackupDir Path   `json:"backup_dir,omitempty"` // for Backup
	// Suffix ends the name of a Backup. Without a BackupDir, the default is "~".
	Suffix Path  `json:"suffix,omitempty"`
	Chmod  Chmod `json:"chmod,omitempty"`
	Chown  Chown `json:"chown,omitzero"`

	// StreamTimeout, unless 0, bounds each wait for a source that is a stream.
	StreamTimeout time.Duration `json:"stream_timeout_ns,omitempty"`
	// Checkpoint is the Monitor's, from the last attempt of the same command.
	Checkpoint Checkpoint `json:"checkpoint,omitzero"`
}

// Check refuses options that make no sense.
func (o *Options) Check() error {
	switch {
	case len(o.LinkDest) > MaxLinkDests:
		return fmt.Errorf("--link-dest may be given at most %d times", MaxLinkDests)
	case slices.ContainsFunc(append([]Path{o.BackupDir}, o.LinkDest...), func(p Path) bool { return len(p) > MaxOptionPath }):
		return fmt.Errorf("a path of --link-dest or --backup-dir is over the limit of %d bytes", MaxOptionPath)
	case len(o.Suffix) > MaxSuffix:
		return fmt.Errorf("--suffix is over the limit of %d bytes", MaxSuffix)
	case o.Flags.Has(ACLs) && !disk.HasACLs:
		return fmt.Errorf("-A needs Linux at both ends, and one end runs %s", runtime.GOOS)
	case strings.ContainsAny(string(o.Suffix), "/\x00"):
		return errors.New("--suffix may not hold a slash")
	}
	if _, err := o.Chmod.Compile(0); err != nil {
		return fmt.Errorf("--chmod: %w", err)
	}
	return o.Flags.Check()
}

// Chown is the argument of --chown, and a flag value. Each part is a name or a
// number at the receiver, or is empty.
type Chown struct {
	User  string `json:"user,omitempty"`
	Group string `json:"group,omitempty"`
}

func (c Chown) String() string { return strings.TrimSuffix(c.User+":"+c.Group, ":") }

// Type names the form in a usage message.
func (c Chown) Type() string { return "USER:GROUP" }

// Set parses USER, USER:GROUP or :GROUP.
func (c *Chown) Set(s string) error {
	user, group, _ := strings.Cut(s, ":")
	if user+group == "" || strings.Contains(group, ":") || max(len(user), len(group)) > MaxOwnerName {
		return errors.New("give USER, USER:GROUP or :GROUP")
	}
	*c = Chown{user, group}
	return nil
}

// Compression says when a sender compresses. It is a flag value.
type Compression string

// The choices. The empty string means CompressAuto.
const (
	CompressAuto Compression = "auto"
	CompressOn   Compression = "on"
	CompressOff  Compression = "off"
)

func (c Compression) String() string { return string(c) }

// Type names the choices in a usage message.
func (c Compression) Type() string { return "auto|on|off" }

// Set parses a choice.
func (c *Compression) Set(s string) error {
	switch choice := Compression(s); choice {
	case CompressAuto, CompressOn, CompressOff:
		*c = choice
		return nil
	}
	return errors.New("choose auto, on or off")
}
