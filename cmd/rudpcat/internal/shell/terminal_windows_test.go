package shell

import (
	"io"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"unicode/utf16"
	"unsafe"

	"golang.org/x/sys/windows"
)

// A keyEvent is an INPUT_RECORD that holds a KEY_EVENT_RECORD.
type keyEvent struct {
	kind                     uint16
	down                     uint32
	repeats, key, scan, char uint16
	modifiers                uint32
}

// The keys are put into the console's queue, as wine makes no key of a Ctrl-C from a terminal.
func TestRawConsolePassesEveryKey(t *testing.T) {
	const inConsole = "RUDPCAT_TEST_IN_CONSOLE"
	if os.Getenv(inConsole) == "" {
		cmd := exec.Command(os.Args[0], "-test.run", t.Name(), "-test.timeout", "1m")
		cmd.Env = append(cmd.Environ(), inConsole+"=1")
		cmd.SysProcAttr = &syscall.SysProcAttr{CreationFlags: windows.CREATE_NO_WINDOW} // a console of its own
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("%v: %s", err, out)
		}
		return
	}
	console, err := os.OpenFile("CONIN$", os.O_RDWR, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer makeRaw(console, os.Stdout)()
	const typed = "\x1aa\x03é😀\r"
	write := windows.NewLazySystemDLL("kernel32.dll").NewProc("WriteConsoleInputW")
	for _, char := range utf16.Encode([]rune(typed)) {
		event := keyEvent{kind: windows.KEY_EVENT, down: 1, repeats: 1, char: char}
		var written uint32
		if ok, _, err := write.Call(console.Fd(), uintptr(unsafe.Pointer(&event)), 1, uintptr(unsafe.Pointer(&written))); ok == 0 {
			t.Fatal(err)
		}
	}
	got := make([]byte, len(typed))
	if _, err := io.ReadFull(&keyboard{file: console}, got); string(got) != typed {
		t.Errorf("read %q, %v; want %q", got, err, typed)
	}
}
