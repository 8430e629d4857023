//go:build unix

package transfer_test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"

	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/partial"

	. "example.com/rudp/cmd/rudpcat/internal/transfer"
)

// A macDrive follows macOS's fsync(2) and fcntl(2). A sync moves a file only as far as the
// drive's cache. F_FULLFSYNC persists all "that had been fsync'd on the same device before".
// No call syncs a whole file system.
type macDrive struct {
	mu        sync.Mutex
	cached    []string
	persisted map[string]bool
	flushes   int
}

func (d *macDrive) intercept(c *disk.Call) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch c.Op {
	case "syncdevice":
		return errors.ErrUnsupported
	case "sync":
		d.cached = append(d.cached, c.Name)
	case "flushdrive":
		d.flushes++
		for _, name := range d.cached {
			d.persisted[name] = true
		}
		d.cached = nil
	case "rename":
		if partial.IsName(c.Name) && !d.persisted[c.Name] {
			return errors.New("a power cut would leave this name with no content")
		}
	}
	return nil
}

func TestOneFullSyncServesABatch(t *testing.T) {
	const directories = 100
	tr := tree{}
	for i := range directories {
		tr[fmt.Sprintf("d%d/f%[1]d", i)] = "x"
	}
	j := mirror(tr.write(t, quickDir(t)), quickDir(t))
	drive := &macDrive{persisted: make(map[string]bool)}
	j.receive.Intercept = drive.intercept
	synctest.Test(t, func(t *testing.T) { j.mustSucceed(t) }) // so that no batch ends for its age
	if drive.flushes > directories/10 || len(drive.cached) > 0 || !drive.persisted["."] {
		t.Errorf("after %d full syncs, the drive's cache holds %q", drive.flushes, drive.cached)
	}
}

func TestSocketThatCannotBeMadeIsOnlyAWarning(t *testing.T) {
	src, err := os.MkdirTemp("", "s") // a socket's path must be short
	must(t, err)
	defer os.RemoveAll(src)
	agent, err := net.Listen("unix", src+"/agent")
	must(t, err)
	defer agent.Close()
	// By their mknod(2), FreeBSD makes nothing but devices, and macOS nothing without root.
	for _, refusal := range []error{syscall.EINVAL, syscall.EPERM} {
		j := mirror(src, tree{"gone": ""}.make(t)).with(archive | Delete)
		j.receive.Intercept = failing(refusal, "mknod")
		if o := j.mustSucceed(t); !strings.Contains(fmt.Sprint(o.sender.notices), "agent: skipped") {
			t.Errorf("the notices are %q", o.sender.notices)
		}
		wantNames(t, j.dest)
	}
}
