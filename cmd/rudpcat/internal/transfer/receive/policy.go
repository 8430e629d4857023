package receive

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"

	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/accounts"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/filter"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"
)

// A policy is what has been asked for and what this end allows. The stages only read it.
type policy struct {
	transfer.Options
	protocol.Hello
	overwrite   bool
	errDiffers  error
	allowOwners bool
	refuse      func(path string) error // may be nil
	expected    func(name string) bool  // at the top
	sameMachine bool

	modeEdits transfer.ModeEdits
	chown     disk.Owner
	me        identity
}

// An identity is the user that this process runs as.
type identity struct {
	disk.Owner
	groups []int
}

func self() identity {
	groups, _ := os.Getgroups()
	return identity{disk.Owner{User: int64(os.Geteuid()), Group: int64(os.Getegid())}, groups}
}

func (i identity) isRoot() bool { return i.User == 0 }

func (i identity) mayGiveGroup(group int64) bool {
	return i.isRoot() || group == i.Group || slices.Contains(i.groups, int(group))
}

func needsFlag(asked, flag string) error {
	return fmt.Errorf("the sender asks for %s, which needs the receiver's %s; nothing was written", asked, flag)
}

// readOpening takes the sender's messages up to its hello. It refuses options before it
// reads the rules that follow them.
func readOpening(ctx context.Context, in *messageQueue, share *share, opts *Options) (*policy, error) {
	m, err := in.next(ctx, nil)
	if err != nil {
		return nil, err
	}
	if m.Kind != protocol.KindOptions {
		return nil, protocol.Violation("unexpected message %d", m.Kind)
	}
	asked := m.Options()
	if m.Err != nil {
		return nil, m.Err
	}
	p, err := newPolicy(cmp.Or(opts.Asked, &asked), opts)
	for err == nil {
		m, err = in.next(ctx, nil)
		switch {
		case err != nil:
		case m.Kind == protocol.KindHello:
			p.Hello = m.Hello()
			p.sameMachine = p.Machine != "" && p.Machine == protocol.MachineTag()
			return p, m.Err
		case m.Kind != protocol.KindRule || !asked.Flags.Has(transfer.Delete):
			err = m.Unknown()
		case opts.Asked == nil:
			err = p.addRule(m, share)
		}
	}
	return nil, err
}

func (p *policy) addRule(m *protocol.Message, share *share) error {
	pattern := m.Text("pattern", protocol.MaxFrame)
	if m.Err != nil {
		return m.Err
	}
	before := p.Filter.Cost()
	if err := p.Filter.Add(filter.Exclude, pattern); err != nil {
		return fmt.Errorf("the sender's rules: %s", text.Escape(err.Error()))
	}
	return share.addRule(int64(p.Filter.Cost() - before))
}

func newPolicy(asked *transfer.Options, opts *Options) (p *policy, err error) {
	flags := asked.Flags
	switch err := asked.Check(); {
	case err != nil:
		return nil, err
	case flags.Has(transfer.Delete) && !opts.AllowDelete:
		return nil, needsFlag("--delete", "--allow-delete")
	case flags.Has(transfer.Delete) && flags.Has(transfer.Backup) && !opts.Overwrite: // a backup replaces an older one
		return nil, needsFlag("--backup with --delete", "--overwrite")
	case asked.Chown != transfer.Chown{} && !opts.AllowOwners:
		return nil, needsFlag("--chown", "--allow-owners")
	}
	p = &policy{
		Options: *asked, overwrite: opts.Overwrite, errDiffers: cmp.Or(opts.ErrDiffers, errNeedsOverwrite),
		allowOwners: opts.AllowOwners, refuse: opts.Refuse, expected: walk.Expectation(asked, opts.Expect), me: self(),
	}
	if flags.Has(transfer.ACLs) {
		p.Flags |= transfer.Perms
	}
	if p.Suffix == "" && p.BackupDir == "" {
		p.Suffix = "~"
	}
	p.modeEdits, err = p.Chmod.Compile(disk.Umask)
	if err != nil {
		return nil, err
	}
	p.chown, err = accounts.ResolveChown(p.Chown)
	return p, err
}

// trusts reports whether a file at path that has its source's size and time may be taken
// to have its content too. A source is never removed on so little evidence.
func (p *policy) trusts(path string) bool {
	return !p.Flags.Has(transfer.RemoveSources) && (p.Flags.Has(transfer.Times) && !p.Checksum || p.Checkpoint.Covers(path, p.Flags))
}

// datesDirectories is false, as in rsync, where backups stay beside their originals. A
// directory then holds more than its source does, and its time shows that.
func (p *policy) datesDirectories() bool { return !p.Flags.Has(transfer.Backup) || p.BackupDir != "" }

func (p *policy) checkPath(path string) error {
	if p.refuse == nil {
		return nil
	}
	return p.refuse(path)
}
