package remote

import (
	"os"

	"golang.org/x/sys/unix"
)

const pipeSize = 512 << 10

// growPipe does nothing if f is nil or no pipe.
func growPipe(f *os.File) {
	if raw, err := f.SyscallConn(); err == nil {
		raw.Control(func(fd uintptr) { unix.FcntlInt(fd, unix.F_SETPIPE_SZ, pipeSize) })
	}
}
