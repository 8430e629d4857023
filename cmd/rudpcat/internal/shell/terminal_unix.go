//go:build unix

package shell

import (
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

const defaultTerminalType = ""

func makeRaw(in, _ *os.File) (restore func()) {
	before, err := term.MakeRaw(int(in.Fd()))
	if err != nil { // it has hung up
		return func() {}
	}
	return func() { term.Restore(int(in.Fd()), before) }
}

func sizeOf(in, _ *os.File) size {
	w, err := unix.IoctlGetWinsize(int(in.Fd()), unix.TIOCGWINSZ)
	if err != nil {
		return size{}
	}
	return size{w.Row, w.Col, w.Xpixel, w.Ypixel}
}

// watchSize calls changed at once, and whenever the size may have changed, until ctx ends.
func watchSize(ctx context.Context, changed func()) { watchSignal(ctx, unix.SIGWINCH, changed) }

// watchContinue calls continued at once, and whenever the process goes on after a stop, until ctx ends.
func watchContinue(ctx context.Context, continued func()) { watchSignal(ctx, unix.SIGCONT, continued) }

func watchSignal(ctx context.Context, s os.Signal, do func()) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, s)
	defer signal.Stop(signals)
	for {
		do()
		select {
		case <-signals:
		case <-ctx.Done():
			return
		}
	}
}

// stopTime is how long a process may take to stop.
const stopTime = time.Second

// suspendSelf returns when the job is continued. It has to wait for that, as another thread
// may take the signal after kill has returned. A job that no shell could continue never stops.
func suspendSelf() {
	continued := make(chan os.Signal, 1)
	signal.Notify(continued, unix.SIGCONT)
	defer signal.Stop(continued)
	unix.Kill(os.Getpid(), unix.SIGTSTP)
	select {
	case <-continued:
	case <-time.After(stopTime):
	}
}

func isBrokenPipe(err error) bool {
	return errors.Is(err, unix.EPIPE) || errors.Is(err, unix.ECONNRESET)
}

// A keyboard reads a terminal only once there is input. So it can leave the terminal to
// another reader, and does not stop a job in the background for nothing.
type keyboard struct {
	file    *os.File
	reading sync.Mutex
	stopped atomic.Bool
}

func (k *keyboard) Read(p []byte) (int, error) {
	for {
		k.readable(nil)
		if k.stopped.Load() {
			return 0, io.EOF
		}
		if n, tried, err := k.tryRead(p); tried {
			return n, err
		}
	}
}

func (k *keyboard) tryRead(p []byte) (n int, tried bool, err error) {
	k.reading.Lock()
	defer k.reading.Unlock()
	if !k.readable(new(unix.Timeval)) {
		return 0, false, nil
	}
	n, err = k.file.Read(p)
	return n, true, err
}

// readable uses select, as macOS cannot poll a terminal. A failure shows in the read.
func (k *keyboard) readable(timeout *unix.Timeval) bool {
	fd := int(k.file.Fd())
	var set unix.FdSet
	set.Set(fd)
	n, err := unix.Select(fd+1, &set, nil, nil, timeout)
	return n > 0 || err != nil && err != unix.EINTR
}

// pause leaves what is typed to others, until resume is called.
func (k *keyboard) pause() (resume func()) {
	k.reading.Lock()
	return k.reading.Unlock
}

// stop leaves it to others for good.
func (k *keyboard) stop() { k.stopped.Store(true) }
