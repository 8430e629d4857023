//go:build unix

// The model that these tests follow is of modes, owners, links and umasks, which Windows lacks.

package transfer_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer/acl"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/partial"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"

	. "example.com/rudp/cmd/rudpcat/internal/transfer"
)

var propertySeeds = flag.Int("seeds", 120, "how many cases TestAnyCopyIsSafeAtEveryMoment draws")

// A drawing makes the trees and the options of one case.
type drawing struct {
	*rand.Rand
	t       *testing.T
	options Options
	asRoot  bool
}

func pick[T any](d *drawing, choices ...T) T { return choices[d.IntN(len(choices))] }

func (d *drawing) drawOptions() {
	o := &d.options
	for _, f := range []Flags{Perms, Times, HardLinks, InPlace, Delete, Delete | DeleteFirst, Backup, Update, RemoveSources, ACLs, Owners | Groups} {
		if d.IntN(4) == 0 {
			o.Flags |= f
		}
	}
	if !d.asRoot {
		o.Flags &^= Owners | Groups
	}
	if !disk.HasACLs || entryAt(quickDir(d.t)).SetACL(disk.AccessACL, sharedWith(1001, 4, 0o640)) != nil {
		o.Flags &^= ACLs
	}
	if o.Flags.Has(HardLinks) { // which name leads would then depend on what is left alone
		o.Flags &^= Update
	}
	o.Compression = CompressOff
	o.Checksum = d.IntN(6) == 0
	o.BackupDir = pick[Path](d, "", "../attic")
	o.LinkDest = pick(d, nil, nil, []Path{"../snapshot"})
	o.Chmod = pick[Chmod](d, "", "", "o=")
}

// drawTree fills dir. The few names, contents and times make two trees overlap in many ways.
func (d *drawing) drawTree(dir string, depth int, files *[]string) {
	must(d.t, os.Mkdir(dir, 0o700))
	for _, name := range []string{"a", "b", "c"} {
		at := dir + "/" + name
		switch kind := d.IntN(12); {
		case kind < 2:
		case kind < 5 && depth < 2:
			d.drawTree(at, depth+1, files)
		case kind == 5:
			must(d.t, os.Symlink(pick(d, "a", "/"), at))
			setTime(d.t, at, time.Unix(1e9, 0))
		case kind < 8 && len(*files) > 0 && !d.options.Flags.Has(Update):
			must(d.t, os.Link(pick(d, *files...), at))
		default:
			version := d.IntN(4)
			must(d.t, os.WriteFile(at, []byte(random(1, 1000)+random(byte(version), 500*(version/2))+fmt.Sprint(version)), 0o600))
			when := int64(1e9 + 10*d.IntN(2))
			if d.options.Flags.Has(Times) { // then two versions with one size must not have one time
				when += int64(100 * version)
			}
			d.drawAttributes(at, when, 0o600, 0o640, 0o644, 0o666, 0o444, 0o604)
			*files = append(*files, at)
		}
	}
	d.drawAttributes(dir, int64(1e9+d.IntN(2)), 0o700, 0o750, 0o755, 0o755, 0o777)
}

func (d *drawing) drawAttributes(at string, when int64, modes ...fs.FileMode) {
	mode := pick(d, modes...)
	if d.asRoot {
		must(d.t, os.Chown(at, pick(d, 0, 0, 1002), pick(d, 0, 2001)))
	}
	must(d.t, os.Chmod(at, mode))
	if d.IntN(5) == 0 {
		entryAt(at).SetACL(disk.AccessACL, sharedWith(1001, pick[acl.Rights](d, 0, 5), mode)) // where there are ACLs
	}
	setTime(d.t, at, time.Unix(when, 0))
}

// An exposure is that a person could read some content under a name.
type exposure struct {
	who           person
	name, content string
}

// An observer looks at the destination after every call that may have changed it.
type observer struct {
	t *testing.T
	model
	dest   string
	people []person

	mu        sync.Mutex // held for the length of each call
	crashIn   int        // calls, after which the receiver is as good as killed
	exposures map[exposure]string
}

func (o *observer) intercept(c *disk.Call) error {
	if slices.Contains([]string{"stat", "opendir", "read", "readdir", "readlink", "getacl", "statfs", "close", "flush", "flushdrive"}, c.Op) {
		return nil
	}
	o.mu.Lock()
	o.crashIn--
	if o.crashIn < 0 {
		o.mu.Unlock()
		return errCut
	}
	c.After = func() {
		defer o.mu.Unlock()
		o.look(c.Op + " " + c.Name)
	}
	return nil
}

func (o *observer) look(after string) {
	now := readState(o.t, o.dest)
	for name, n := range now {
		rewritten := o.options.Flags.Has(InPlace) && n.typ == protocol.TypeFile && n.inode == o.old[name].inode
		source, isSource := o.src[name]
		old, isOld := o.old[name]
		if (isSource || isOld) && !rewritten && !partial.IsName(path.Base(name)) && !(isSource && n.content == source.content) && !(isOld && n.content == old.content) {
			o.t.Errorf("after %s, %s has neither its old content nor its new", after, name)
		}
		for _, who := range o.people {
			x := exposure{who, name, n.content}
			if _, known := o.exposures[x]; !known && who.reads(now, name) && !(rewritten && old.links > 1) {
				o.exposures[x] = after
			}
		}
	}
}

// checkExposures allows what could be read before the copy, and what can be read after it.
func (o *observer) checkExposures(end state) {
	for x, after := range o.exposures {
		name := finalName(x.name)
		wasOpen := x.who.reads(o.old, x.name) && o.old[x.name].content == x.content
		if original := strings.ReplaceAll(name, "~", ""); original != name { // a backup
			wasOpen = x.who.reads(o.old, original)
		}
		if !wasOpen && !x.who.reads(end, name) && (x.content != "" || name == x.name) {
			o.t.Errorf("after %s, %v could read %s, which is closed to them in the end", after, x.who, x.name)
		}
	}
}

// TestAnyCopyIsSafeAtEveryMoment draws trees, options and the calls at which the receiver is
// killed, and repeats the copy until an attempt runs to its end. After every call, each final
// name must hold its old content or its new, and nobody may be able to read what was closed
// to them before and will be afterwards. The result must be the model's.
func TestAnyCopyIsSafeAtEveryMoment(t *testing.T) {
	asRoot := os.Lchown(t.TempDir(), 1002, 2001) == nil
	for seed := range uint64(*propertySeeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				d := &drawing{Rand: rand.New(rand.NewPCG(seed, 0)), t: t, asRoot: asRoot}
				d.drawOptions()
				options, _ := json.Marshal(d.options)
				t.Logf("the options are %s", options)
				d.copyAndCheck(quickDir(t))
			})
		})
	}
}

func (d *drawing) copyAndCheck(base string) {
	t := d.t
	src, dest := base+"/src", base+"/dest"
	d.drawTree(src, 0, new([]string))
	d.drawTree(base+"/snapshot", 0, new([]string))
	if d.IntN(3) == 0 {
		mirror(src, base+"/snapshot").with(archive&^Times | HardLinks | ACLs&d.options.Flags | Delete).mustSucceed(t)
	}
	if d.IntN(5) > 0 {
		d.drawTree(dest, 0, new([]string))
		if d.IntN(3) == 0 {
			must(t, os.WriteFile(dest+"/"+partial.Name("a"), []byte(random(1, 1000)), 0o600))
			d.drawAttributes(dest+"/"+partial.Name("a"), 1e9, 0o600, 0o666)
		}
	}
	snapshot := readState(t, base+"/snapshot")
	o := &observer{t: t, model: model{options: d.options, src: readState(t, src), old: readState(t, dest)}, dest: dest,
		people: []person{{1001, 3001}, {1001, int64(os.Getegid())}, {1002, 3001}, {1003, int64(os.Getegid())}, {1003, 2001}, {1003, 3001}}, exposures: make(map[exposure]string)}

	j := mirror(src, dest).with(0)
	j.send.Options, j.receive.Intercept = d.options, o.intercept
	j.receive.Asked = &j.send.Options
	var err error
	for crashes := d.IntN(3); crashes >= 0; crashes-- {
		o.crashIn = math.MaxInt
		if crashes > 0 {
			o.crashIn = d.IntN(50)
		}
		result := j.run()
		err = result.sender.err
		if o.crashIn >= 0 || d.options.Flags.Has(RemoveSources) && len(readState(t, src)) < len(o.src) {
			break
		}
		o.broken = true
		j.send.Checkpoint = pick(d, Checkpoint{}, result.sender.Checkpoint(), result.receiver.Checkpoint())
	}

	end := readState(t, dest)
	o.checkNothingIsLost(end, readState(t, src), readState(t, base+"/attic"))
	for name, n := range readState(t, base+"/snapshot") {
		if was := snapshot[name]; n.content != was.content || n.mode != was.mode || n.modTime != was.modTime || n.owner != was.owner {
			t.Errorf("%s has changed in the snapshot", name)
		}
	}
	switch {
	case o.crashIn < 0: // some sources are gone, so there is no attempt to compare with
	case (err != nil) != o.isObstructed():
		t.Errorf("the copy ended with %v", err)
	case err == nil:
		o.checkExposures(end)
		for _, fault := range o.check(end) {
			t.Error(fault)
		}
	}
}

// checkNothingIsLost looks for each source that has been removed, and under Backup for each
// old file.
func (o *observer) checkNothingIsLost(end, sources, attic state) {
	for name, n := range o.src {
		_, stays := sources[name]
		if !stays && (!o.options.Flags.Has(RemoveSources) || end[name].content != n.content) {
			o.t.Errorf("the source %s is lost", name)
		}
	}
	kept := make(map[string]bool)
	for _, s := range []state{end, attic} {
		for name, n := range s {
			kept[strings.ReplaceAll(name, "~", "")+"\x00"+n.content] = true
		}
	}
	for name, n := range o.old {
		shared := o.options.Flags.Has(InPlace) && n.links > 1 // its backup is under another of its names
		if o.options.Flags.Has(Backup) && n.typ != protocol.TypeDir && finalName(name) == name && !shared && !kept[name+"\x00"+n.content] {
			o.t.Errorf("the old %s has no backup", name)
		}
	}
}
