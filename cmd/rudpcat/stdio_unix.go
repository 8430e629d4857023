//go:build unix

package main

import (
	"errors"
	"os"
	"os/signal"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// catchBrokenPipe turns a closed standard output into an error. The signal
// would end us without a word to the peer.
func catchBrokenPipe() { signal.Notify(make(chan os.Signal, 1), unix.SIGPIPE) }

func enableEscapes(*os.File) bool { return true }

// inForeground reports false only for a terminal that belongs to another job.
func inForeground(terminal *os.File) bool {
	group, err := unix.IoctlGetInt(int(terminal.Fd()), unix.TIOCGPGRP)
	own, _ := unix.Getpgid(0)
	return err != nil || int(int32(group)) == own
}

// readInput reads standard input. A job in the background waits for its
// terminal, where a plain read would stop the whole process.
func readInput(b []byte) (int, error) {
	signal.Ignore(unix.SIGTTIN)
	for {
		n, err := os.Stdin.Read(b)
		if !errors.Is(err, unix.EIO) || inForeground(os.Stdin) {
			return n, err
		}
		time.Sleep(200 * time.Millisecond)
	}
}

// endOutput closes standard output. If that is a socket, standard input may be
// the same one and keep it open.
func endOutput() error {
	unix.Shutdown(unix.Stdout, unix.SHUT_WR)
	return os.Stdout.Close()
}

// readerGone returns a channel that closes some time after the reader of a piped
// standard output has quit, whether or not anything is written.
var readerGone = sync.OnceValue(func() <-chan struct{} {
	gone := make(chan struct{})
	if info, err := os.Stdout.Stat(); err != nil || info.Mode().Type() != os.ModeNamedPipe {
		return gone
	}
	go func() {
		// A poll that waited would hold the pipe open past endOutput.
		for fds := []unix.PollFd{{Fd: int32(unix.Stdout)}}; ; time.Sleep(100 * time.Millisecond) {
			if n, _ := unix.Poll(fds, 0); n > 0 {
				if fds[0].Revents&(unix.POLLERR|unix.POLLHUP) != 0 {
					time.Sleep(readerGrace)
					close(gone)
				}
				return
			}
		}
	}()
	return gone
})
