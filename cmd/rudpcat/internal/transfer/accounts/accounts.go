// Package accounts matches the users and groups of two machines by their names.
package accounts

import (
	"fmt"
	"os/user"
	"strconv"

	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/acl"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

// A Table translates users and groups between numbers and names, and remembers the
// answers. As in rsync, 0 is never translated, and a name that is unknown keeps its number.
type Table struct {
	Numeric bool // no names are given out
	names   map[account]string
	numbers map[account]int64
}

// An account is a user or a group, by its number or by its name.
type account struct {
	isGroup bool
	number  int64
	name    string
}

const maxAccounts = 1 << 12 // that are remembered

func remember[V string | int64](known *map[account]V, key account, find func(account) V) V {
	value, ok := (*known)[key]
	if !ok {
		if *known == nil || len(*known) == maxAccounts {
			*known = make(map[account]V)
		}
		value = find(key)
		(*known)[key] = value
	}
	return value
}

func findName(a account) (name string) {
	id := strconv.FormatInt(a.number, 10)
	if a.isGroup {
		if g, err := user.LookupGroupId(id); err == nil {
			name = g.Name
		}
	} else if u, err := user.LookupId(id); err == nil {
		name = u.Username
	}
	if len(name) > transfer.MaxOwnerName {
		return ""
	}
	return name
}

func findNumber(a account) int64 {
	var id string
	if a.isGroup {
		if g, err := user.LookupGroup(a.name); err == nil {
			id = g.Gid
		}
	} else if u, err := user.Lookup(a.name); err == nil {
		id = u.Uid
	}
	return parseID(id)
}

func parseID(digits string) int64 {
	if id, err := strconv.ParseUint(digits, 10, 32); err == nil && id <= protocol.MaxOwnerID {
		return int64(id)
	}
	return disk.NoID
}

func (a *Table) name(isGroup bool, number int64) string {
	if a.Numeric || number == 0 {
		return ""
	}
	return remember(&a.names, account{isGroup: isGroup, number: number}, findName)
}

func (a *Table) number(isGroup bool, name string, otherwise int64) int64 {
	if name != "" {
		if number := remember(&a.numbers, account{isGroup: isGroup, name: name}, findNumber); number != disk.NoID {
			return number
		}
	}
	return otherwise
}

// NameOwner adds the names, for an offer.
func (a *Table) NameOwner(o disk.Owner) *protocol.NamedOwner {
	return &protocol.NamedOwner{Owner: o, UserName: a.name(false, o.User), GroupName: a.name(true, o.Group)}
}

// Owner returns the numbers that an offered owner has on this machine.
func (a *Table) Owner(named *protocol.NamedOwner) disk.Owner {
	return disk.Owner{User: a.number(false, named.UserName, named.User), Group: a.number(true, named.GroupName, named.Group)}
}

// NameACL adds the names, for an offer.
func (a *Table) NameACL(list acl.List) (rules []protocol.NamedRule) {
	for _, e := range list {
		rules = append(rules, protocol.NamedRule{Entry: e, Name: a.name(e.Tag == acl.NamedGroup, int64(e.ID))})
	}
	return rules
}

// List returns an offered ACL with the numbers of this machine.
func (a *Table) List(rules []protocol.NamedRule) (list acl.List) {
	for _, r := range rules {
		r.ID = uint32(a.number(r.Tag == acl.NamedGroup, r.Name, int64(r.ID)))
		list = append(list, r.Entry)
	}
	list.Sort()
	return list
}

// ResolveChown finds the owner on this machine. A part that is not asked for is disk.NoID.
func ResolveChown(c transfer.Chown) (disk.Owner, error) {
	var a Table
	o := disk.Owner{User: a.number(false, c.User, parseID(c.User)), Group: a.number(true, c.Group, parseID(c.Group))}
	switch {
	case c.User != "" && o.User == disk.NoID:
		return o, fmt.Errorf("--chown: the receiver has no user %s", text.Quote(c.User))
	case c.Group != "" && o.Group == disk.NoID:
		return o, fmt.Errorf("--chown: the receiver has no group %s", text.Quote(c.Group))
	}
	return o, nil
}
