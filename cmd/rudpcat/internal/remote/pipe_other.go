//go:build !linux

package remote

import "os"

// growPipe does nothing, as only Linux lets a program choose a pipe's size.
func growPipe(*os.File) {}
