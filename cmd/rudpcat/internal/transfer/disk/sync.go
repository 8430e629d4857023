package disk

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sync/errgroup"
)

// fewFiles are synced one by one, which spares them the wait for other
// programs' writes.
const fewFiles = 8

func ignoreNoSync(err error) error {
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL) || errors.Is(err, syscall.ENOTTY) {
		return nil
	}
	return err
}

// A Syncer puts a batch of files or directories on stable storage. Where there are
// many, and the file system allows, one call does for all on a device.
//
// Elsewhere each is synced as far as the drive, and then each drive's cache is flushed once.
// That second step is macOS's F_FULLFSYNC, which is slow.
type Syncer struct {
	many    bool
	devices map[uint64]bool  // whether the call for the whole device has worked
	toFlush map[uint64]*File // a directory on each device, held open for Finish
}

// NewSyncer returns a Syncer for n files or directories, all of them written already.
func NewSyncer(n int) *Syncer {
	return &Syncer{many: n > fewFiles, devices: make(map[uint64]bool), toFlush: make(map[uint64]*File)}
}

func (s *Syncer) syncedDevice(f *File, device uint64) bool {
	if _, tried := s.devices[device]; s.many && !tried {
		s.devices[device] = f.do("syncdevice", f.fd.syncDevice) == nil
	}
	return s.devices[device]
}

func (f *File) syncToDrive() error { return ignoreNoSync(f.do("sync", f.fd.sync)) }
func (f *File) flushDrive() error  { return ignoreNoSync(f.do("flushdrive", f.fd.flushDrive)) }

// A Written file is one to be synced.
type Written struct {
	File   *File
	Device uint64
}

// Files syncs files, and returns an error or nil for each.
func (s *Syncer) Files(files []Written) []error {
	errs := make([]error, len(files))
	var g errgroup.Group
	g.SetLimit(16) // a journal commits concurrent syncs together
	for i, w := range files {
		if s.syncedDevice(w.File, w.Device) {
			errs[i] = ignoreNoSync(w.File.do("sync", w.File.fd.writebackError))
			continue
		}
		g.Go(func() error {
			errs[i] = w.File.syncToDrive()
			return nil
		})
	}
	g.Wait()
	flushed := make(map[uint64]error)
	for i, w := range files {
		if _, ok := flushed[w.Device]; !ok {
			flushed[w.Device] = w.File.flushDrive()
		}
		errs[i] = cmp.Or(errs[i], flushed[w.Device])
	}
	return errs
}

// Dir adds a directory to the batch, if this user may read it. Its names last once
// Finish has returned.
func (s *Syncer) Dir(d *Dir) error {
	if !syncsDirectories {
		return nil
	}
	info, err := d.Stat(".", false)
	device := info.ID.Device
	if err == nil && s.devices[device] {
		return nil
	}
	f, err := d.Open(".", os.O_RDONLY, 0)
	if errors.Is(err, fs.ErrPermission) {
		return nil
	} else if err != nil {
		return err
	}
	if s.syncedDevice(f, device) {
		f.Close()
		return nil
	}
	if s.toFlush[device] == nil {
		s.toFlush[device] = f
	} else {
		defer f.Close()
	}
	return f.syncToDrive()
}

// Finish ends a batch of directories.
func (s *Syncer) Finish() (err error) {
	for _, f := range s.toFlush {
		err = cmp.Or(err, f.flushDrive())
		f.Close()
	}
	clear(s.toFlush)
	return err
}

// Sync makes the names in one directory last.
func (d *Dir) Sync() error {
	s := NewSyncer(1)
	return cmp.Or(s.Dir(d), s.Finish())
}
