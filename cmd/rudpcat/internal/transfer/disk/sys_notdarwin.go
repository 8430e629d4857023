//go:build !darwin

package disk

// flushDrive has nothing to do: here a sync reaches through the drive's own cache.
func (descriptor) flushDrive() error { return nil }
