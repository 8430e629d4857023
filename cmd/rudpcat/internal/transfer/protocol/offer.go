package protocol

import (
	"io/fs"
	"math"
	"slices"
	"strings"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/acl"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/units"
)

// An EntryType is what an offer describes. The values are part of the protocol.
type EntryType byte

const (
	TypeFile EntryType = iota
	TypeDir
	TypeLink
	TypeSpecial
	// TypeKept is a name that the sources have, or had a moment ago, and that is not
	// copied. It is only kept from deletion.
	TypeKept
)

// specialTypes lists the kinds of TypeSpecial by their numbers on the wire.
var specialTypes = []fs.FileMode{fs.ModeNamedPipe, fs.ModeSocket, fs.ModeDevice, fs.ModeDevice | fs.ModeCharDevice}

// TypeOf returns the type of a local entry.
func TypeOf(mode fs.FileMode) EntryType {
	switch mode.Type() {
	case 0:
		return TypeFile
	case fs.ModeDir:
		return TypeDir
	case fs.ModeSymlink:
		return TypeLink
	}
	return TypeSpecial
}

// An Offer describes one entry. Offers come in depth-first order, so a depth
// and a name place the entry, and its parents are always offered directories.
type Offer struct {
	Depth int
	Name  string
	Type  EntryType
	// Mode has a type only for TypeSpecial. Where the source has an ACL that is not
	// offered, mode gives nobody more than that does.
	Mode    fs.FileMode
	ModTime time.Time
	Size    units.Bytes // of a file
	Target  string      // of a link

	Complete bool // everything in this directory is offered or excluded
	Stream   bool // the file is read once, and its size is not known

	Major, Minor uint32      // of a device
	Holes        units.Bytes // about how much of a file needs no room
	ID           disk.ID     // of a directory, and under RemoveSources of any entry
	Changed      int64       // the time of its last change, in nanoseconds; it goes with id
	LinkGroup    int64       // shared by the names of one file, or 0
	Siblings     []string    // of the first name in a link group: the paths of later ones
	Owner        *NamedOwner
	Xattrs       []disk.Xattr
	ACLs         *OfferedACLs

	Path string // below the destination, with slashes; not on the wire
}

// A NamedOwner has empty names where the numbers are to be used.
type NamedOwner struct {
	disk.Owner
	UserName, GroupName string
}

// A NamedRule is an entry of an ACL, with the name of its user or group if that has one.
type NamedRule struct {
	acl.Entry
	Name string
}

// OfferedACLs are an entry's access ACL and its default ACL.
type OfferedACLs struct{ Access, Inherited []NamedRule }

// parts says which of its optional parts an offer has. They follow in this order.
type parts uint64

const (
	partComplete parts = 1 << iota
	partStream
	partHoles
	partID
	partLinkGroup
	partOwner
	partXattrs
	partACLs
)

func xattrsCost(attrs []disk.Xattr) (cost int) {
	for _, a := range attrs {
		cost += xattrCost + len(a.Name) + len(a.Value)
	}
	return cost
}

// AttributesCost is what an offer counts against MaxXattrs.
func (o *Offer) AttributesCost() int {
	cost := xattrsCost(o.Xattrs)
	if o.ACLs != nil {
		for _, rule := range slices.Concat(o.ACLs.Access, o.ACLs.Inherited) {
			cost += xattrCost + len(rule.Name)
		}
	}
	return cost
}

// Cost is what an offer counts against the window.
func (o *Offer) Cost() int64 {
	cost := EntryCost + len(o.Path) + len(o.Target) + o.AttributesCost()
	for _, path := range o.Siblings {
		cost += len(path)
	}
	return int64(cost)
}

// HasXattrs reports whether an entry of this kind has its extended attributes copied.
func (o *Offer) HasXattrs() bool { return (o.Type == TypeFile || o.Type == TypeDir) && !o.Stream }

// Encode appends the offer to f.
func (o *Offer) Encode(f Fields) Fields {
	f = f.Uint(int64(o.Depth)).Text(o.Name).Uint(int64(o.Type)).Uint(int64(disk.UnixMode(o.Mode))).Time(o.ModTime).Size(o.Size).Text(o.Target)
	if o.Type == TypeSpecial {
		f = f.Uint(int64(slices.Index(specialTypes, o.Mode.Type()))).Uint(int64(o.Major)).Uint(int64(o.Minor))
	}
	var has parts
	for i, present := range []bool{o.Complete, o.Stream, o.Holes > 0, o.ID != disk.ID{}, o.LinkGroup != 0, o.Owner != nil, o.Xattrs != nil, o.ACLs != nil} {
		if present {
			has |= 1 << i
		}
	}
	f = f.Uint(int64(has))
	if has&partHoles != 0 {
		f = f.Size(o.Holes)
	}
	if has&partID != 0 {
		f = f.Uint(int64(o.ID.Device)).Uint(int64(o.ID.Inode)).Uint(o.Changed)
	}
	if has&partLinkGroup != 0 {
		f = f.Uint(o.LinkGroup).Uint(int64(len(o.Siblings)))
		for _, path := range o.Siblings {
			f = f.Text(path)
		}
	}
	if has&partOwner != 0 {
		f = f.Uint(o.Owner.User).Uint(o.Owner.Group).Text(o.Owner.UserName).Text(o.Owner.GroupName)
	}
	if has&partXattrs != 0 {
		f = f.Uint(int64(len(o.Xattrs)))
		for _, a := range o.Xattrs {
			f = f.Text(a.Name).Text(a.Value)
		}
	}
	if has&partACLs != 0 {
		f = f.rules(o.ACLs.Access).rules(o.ACLs.Inherited)
	}
	return f
}

func (f Fields) rules(rules []NamedRule) Fields {
	f = f.Uint(int64(len(rules)))
	for _, r := range rules {
		f = f.Uint(int64(r.Tag)).Uint(int64(r.Rights)).Uint(int64(r.ID)).Text(r.Name)
	}
	return f
}

// MaxOwnerID leaves out the number that stands for no owner.
const MaxOwnerID = math.MaxUint32 - 1

func (m *Message) Offer() Offer {
	o := Offer{
		Depth:   int(m.Uint("depth", MaxPath)),
		Name:    m.Text("name", MaxName),
		Type:    EntryType(m.Uint("entry type", int64(TypeKept))),
		Mode:    disk.FileMode(uint32(m.Uint("mode", 0o7777))),
		ModTime: m.Time(),
		Size:    m.Size(),
		Target:  m.Text("link target", MaxPath),
	}
	if o.Type == TypeSpecial {
		o.Mode |= specialTypes[m.Uint("special type", int64(len(specialTypes)-1))]
		o.Major = uint32(m.Uint("major number", math.MaxUint32))
		o.Minor = uint32(m.Uint("minor number", math.MaxUint32))
	}
	contents := o.Name == transfer.ContentsName && o.Depth == 0 && o.Type == TypeDir
	if !contents && !IsName(o.Name) {
		m.fail("%s is not a file name", text.Quote(o.Name))
	}
	m.optionalParts(&o)
	return o
}

func (m *Message) optionalParts(o *Offer) {
	has := parts(m.bits())
	o.Complete = has&partComplete != 0
	o.Stream = has&partStream != 0
	if has&partHoles != 0 {
		o.Holes = m.Size()
	}
	if has&partID != 0 {
		o.ID = disk.ID{Device: m.bits(), Inode: m.bits()}
		o.Changed = int64(m.bits())
	}
	if has&partLinkGroup != 0 {
		o.LinkGroup = m.Uint("link group", MaxLinkGroups)
		for range m.Uint("number of names", MaxSiblings) {
			o.Siblings = append(o.Siblings, m.Text("path", MaxSiblingPath))
		}
	}
	if has&partOwner != 0 {
		o.Owner = &NamedOwner{disk.Owner{User: m.Uint("user", MaxOwnerID), Group: m.Uint("group", MaxOwnerID)},
			m.Text("user name", transfer.MaxOwnerName), m.Text("group name", transfer.MaxOwnerName)}
	}
	if has&partXattrs != 0 {
		for range m.Uint("number of attributes", MaxXattrs/xattrCost) {
			o.Xattrs = append(o.Xattrs, disk.Xattr{Name: m.Text("attribute name", MaxName), Value: m.Text("attribute", MaxXattrs)})
		}
	}
	if has&partACLs != 0 {
		o.ACLs = &OfferedACLs{m.rules(), m.rules()}
	}
}

func (m *Message) rules() (rules []NamedRule) {
	for range m.Uint("number of ACL entries", MaxXattrs/xattrCost) {
		entry := acl.Entry{
			Tag:    acl.Tag(m.Uint("ACL tag", int64(acl.Other))),
			Rights: acl.Rights(m.Uint("ACL rights", int64(acl.All))),
			ID:     uint32(m.Uint("ACL ID", MaxOwnerID)),
		}
		rules = append(rules, NamedRule{entry, m.Text("ACL name", transfer.MaxOwnerName)})
	}
	return rules
}

// IsName reports whether s is one element of a path, which cannot lead out of its directory.
func IsName(s string) bool {
	return s != "" && s != "." && s != ".." && !strings.ContainsAny(s, "/\x00")
}

// JoinPath returns the path of name in the directory at path dir.
func JoinPath(dir, name string) string {
	if dir == transfer.ContentsName {
		return name
	}
	return dir + "/" + name
}

// IsCopiedXattr leaves out, as rsync does, the attributes in which Linux keeps ACLs.
func IsCopiedXattr(name string) bool { return !strings.HasPrefix(name, "system.") }
