//go:build linux || darwin || freebsd

package disk

import "golang.org/x/sys/unix"

func (d descriptor) getXattr(name string, b []byte) (int, error) {
	return unix.Fgetxattr(int(d), name, b)
}
func (d descriptor) setXattr(name string, value []byte) error {
	return unix.Fsetxattr(int(d), name, value, 0)
}
func (d descriptor) removeXattr(name string) error { return unix.Fremovexattr(int(d), name) }
