package disk

import (
	"cmp"
	"io/fs"

	"example.com/rudp/units"
)

// A File is an open file. It is for one goroutine at a time.
type File struct {
	sys  *System
	fd   descriptor
	name string
}

func (f *File) do(op string, call func() error) error {
	return f.sys.do(Call{Op: op, Name: f.name}, func(Call) error { return call() })
}

// ReadAt implements io.ReaderAt.
func (f *File) ReadAt(b []byte, offset int64) (n int, err error) {
	for n < len(b) && err == nil {
		err = f.do("read", func() error {
			got, err := f.fd.readAt(b[n:], offset+int64(n))
			n += got
			return err
		})
	}
	return n, err
}

// WriteAt implements io.WriterAt.
func (f *File) WriteAt(b []byte, offset int64) (n int, err error) {
	for n < len(b) && err == nil {
		err = f.do("write", func() error {
			put, err := f.fd.writeAt(b[n:], offset+int64(n))
			n += put
			return err
		})
	}
	return n, err
}

// Stat describes the file.
func (f *File) Stat() (info Info, err error) {
	err = f.do("stat", func() (err error) {
		info, err = f.fd.stat()
		return err
	})
	return info, err
}

// Truncate sets the file's size.
func (f *File) Truncate(size units.Bytes) error {
	return f.do("truncate", func() error { return f.fd.truncate(size) })
}

// Chmod sets the file's mode.
func (f *File) Chmod(mode fs.FileMode) error {
	return f.do("chmod", func() error { return f.fd.chmod(mode) })
}

// NextData returns the end of the hole at offset, at most size. Where it cannot
// tell, it finds no hole.
//
// Several file systems have reported holes where there was data, and the digest
// cannot notice that. So it asks only about a file whose blocks show that it has holes.
func (f *File) NextData(offset, size units.Bytes) units.Bytes {
	next := offset
	if info, err := f.Stat(); err == nil && info.HasHoles() {
		f.do("seek", func() error {
			next = f.fd.nextData(offset)
			return nil
		})
	}
	return min(max(next, offset), size)
}

// AllowHoles is called before a range is left unwritten.
func (f *File) AllowHoles() { f.fd.allowHoles() }

// TryLock takes the file's lock unless another holds it. A file system without
// locks always grants it.
func (f *File) TryLock() bool { return f.fd.tryLock() }

// Unlock gives the lock up.
func (f *File) Unlock() { f.fd.unlock() }

// StartWriteback starts writing a range to the disk, and does not wait.
func (f *File) StartWriteback(offset, length units.Bytes) { f.fd.startWriteback(offset, length) }

// Uncache frees the memory of what has been written to the disk in a range.
func (f *File) Uncache(offset, length units.Bytes) { f.fd.uncache(offset, length) }

// Flush returns the error that Close would, and keeps the file open and locked.
// NFS and FUSE write at that moment, and may only then find the disk full.
func (f *File) Flush() error { return f.do("flush", f.fd.closeDuplicate) }

// Sync puts the file on stable storage, if its file system has such a thing.
func (f *File) Sync() error { return cmp.Or(f.syncToDrive(), f.flushDrive()) }

// Close closes the file, whatever it returns.
func (f *File) Close() error {
	err := Bare(f.fd.close())
	f.fd = noDescriptor
	return cmp.Or(f.do("close", func() error { return nil }), err)
}
