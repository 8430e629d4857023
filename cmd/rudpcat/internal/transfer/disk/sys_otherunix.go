//go:build unix && !linux && !darwin && !freebsd

package disk

import (
	"errors"
	"io/fs"
)

func (h handle) renameNew(string, string) error                  { return errors.ErrUnsupported }
func (h handle) mknod(string, fs.FileMode, uint32, uint32) error { return errors.ErrUnsupported }
func (d descriptor) space() (Space, error)                       { return Space{}, errors.ErrUnsupported }
