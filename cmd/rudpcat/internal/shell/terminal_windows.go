package shell

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
	"time"
	"unicode/utf16"

	"golang.org/x/sys/windows"
	"golang.org/x/term"
)

// defaultTerminalType is what a console emulates. Windows sets no $TERM.
const defaultTerminalType = "xterm-256color"

// makeRaw makes the console send and obey a terminal's control sequences.
func makeRaw(in, out *os.File) (restore func()) {
	before, err := term.MakeRaw(int(in.Fd()))
	if err != nil {
		return func() {}
	}
	screen := windows.Handle(out.Fd())
	var mode uint32
	isConsole := windows.GetConsoleMode(screen, &mode) == nil
	if isConsole {
		windows.SetConsoleMode(screen, mode|windows.ENABLE_VIRTUAL_TERMINAL_PROCESSING|windows.DISABLE_NEWLINE_AUTO_RETURN)
	}
	return func() {
		term.Restore(int(in.Fd()), before)
		if isConsole {
			windows.SetConsoleMode(screen, mode)
		}
	}
}

func sizeOf(_, out *os.File) size {
	columns, rows, _ := term.GetSize(int(out.Fd()))
	return size{Rows: uint16(rows), Columns: uint16(columns)}
}

// modesOf leaves the far terminal its defaults, as a console has no such settings.
func modesOf(*os.File) modes { return modes{"IUTF8": 1} }

// watchSize calls changed at once, and whenever the size has changed, until ctx ends.
func watchSize(ctx context.Context, changed func()) {
	ticker := time.NewTicker(250 * time.Millisecond) // a console sends no signal
	defer ticker.Stop()
	for last := (size{}); ; {
		if now := sizeOf(os.Stdin, os.Stdout); now != last {
			last = now
			changed()
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// suspendSelf does nothing, as Windows has no job control.
func suspendSelf() {}

func isBrokenPipe(err error) bool {
	return errors.Is(err, windows.ERROR_BROKEN_PIPE) || errors.Is(err, windows.ERROR_NO_DATA)
}

// A keyboard reads a console, and can leave it to another reader.
type keyboard struct {
	file            *os.File
	reading         sync.Mutex
	paused, stopped atomic.Bool

	units []uint16 // the first half of a surrogate pair, if that was read last
	ready bytes.Buffer
}

func (k *keyboard) Read(p []byte) (int, error) {
	for k.ready.Len() == 0 {
		k.reading.Lock()
		err := k.readConsole()
		k.reading.Unlock()
		switch {
		case k.stopped.Load():
			return 0, io.EOF
		case errors.Is(err, windows.ERROR_OPERATION_ABORTED), k.paused.Load():
			time.Sleep(10 * time.Millisecond) // lets pause take the lock
		case err != nil:
			return 0, &fs.PathError{Op: "read", Path: k.file.Name(), Err: err}
		}
	}
	if !k.isRaw() && k.ready.Bytes()[0] == controlZ { // at the start of a line, that ends a console's input
		return 0, io.EOF
	}
	return k.ready.Read(p)
}

// readConsole does not use package os, which takes Ctrl-Z for the end of input even in raw mode.
func (k *keyboard) readConsole() error {
	var buffer [1024]uint16
	var n uint32
	if err := windows.ReadConsole(windows.Handle(k.file.Fd()), &buffer[0], uint32(len(buffer)), &n, nil); err != nil || n == 0 {
		return err
	}
	const firstHigh, firstLow = 0xd800, 0xdc00
	units := append(k.units, buffer[:n]...)
	whole := len(units)
	if last := units[whole-1]; last >= firstHigh && last < firstLow {
		whole--
	}
	k.ready.WriteString(string(utf16.Decode(units[:whole])))
	k.units = units[whole:]
	return nil
}

func (k *keyboard) isRaw() bool {
	var mode uint32
	return windows.GetConsoleMode(windows.Handle(k.file.Fd()), &mode) == nil && mode&windows.ENABLE_LINE_INPUT == 0
}

func (k *keyboard) interrupt() { windows.CancelIoEx(windows.Handle(k.file.Fd()), nil) }

// pause leaves what is typed to others, until resume is called.
func (k *keyboard) pause() (resume func()) {
	k.paused.Store(true)
	for !k.reading.TryLock() {
		k.interrupt()
		time.Sleep(time.Millisecond)
	}
	k.paused.Store(false)
	return k.reading.Unlock
}

// stop leaves it to others for good.
func (k *keyboard) stop() {
	k.stopped.Store(true)
	k.interrupt()
}

// watchContinue does nothing, as no shell stops a job here.
func watchContinue(context.Context, func()) {}
