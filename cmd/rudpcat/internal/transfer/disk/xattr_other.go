//go:build !linux && !darwin && !freebsd

package disk

import "errors"

func (descriptor) listXattrs([]byte) (int, error)       { return 0, errors.ErrUnsupported }
func (descriptor) getXattr(string, []byte) (int, error) { return 0, errors.ErrUnsupported }
func (descriptor) setXattr(string, []byte) error        { return errors.ErrUnsupported }
func (descriptor) removeXattr(string) error             { return errors.ErrUnsupported }
