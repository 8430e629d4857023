package remote

import (
	"context"
	"encoding/hex"
	"os"
	"path/filepath"
	"strings"

	"github.com/gofrs/flock"
)

// A Mark is an empty file that stands for a session. Its client holds a lock on it, so a mark
// without a lock shows a client that is gone, which the far end cannot tell from one that sleeps.
// Failing to keep a mark is no error.
type Mark struct {
	Session SessionID
	lock    *flock.Flock
}

// A SessionID names a far command among its user's processes. Only the holders of its key know it beforehand.
type SessionID [12]byte

func (id SessionID) String() string { return hex.EncodeToString(id[:]) }

// machineIDFile tells apart machines of one name, where the system has it. Tests replace it.
var machineIDFile = "/etc/machine-id"

// markPrefix returns "" without a cache. It differs between machines, which may share a home without its locks.
func (s *SSH) markPrefix(ctx context.Context) string {
	here, _ := os.Hostname() // the account alone may do
	machineID, _ := os.ReadFile(machineIDFile)
	c := s.configuration(ctx).settings
	return s.cachePath("session", here, string(machineID), c.Get("user"), s.HostName(ctx), c.Get("port"))
}

// Mark makes the mark of a session on the host, which lasts beyond this process unless it is removed.
func (s *SSH) Mark(ctx context.Context, id SessionID) *Mark {
	prefix := s.markPrefix(ctx)
	if prefix == "" {
		return nil
	}
	os.MkdirAll(s.CacheDir, 0o700)
	m := &Mark{id, flock.New(prefix + "-" + id.String())}
	if locked, _ := m.lock.TryLock(); !locked {
		m.Remove()
		return nil
	}
	return m
}

// Abandoned returns the marks of the host's sessions whose clients are gone.
func (s *SSH) Abandoned(ctx context.Context) (marks []*Mark) {
	prefix := filepath.Base(s.markPrefix(ctx)) + "-"
	entries, _ := os.ReadDir(s.CacheDir)
	for _, entry := range entries {
		name, isMark := strings.CutPrefix(entry.Name(), prefix)
		id, err := hex.DecodeString(name)
		if !isMark || err != nil || len(id) != len(SessionID{}) {
			continue
		}
		lock := flock.New(filepath.Join(s.CacheDir, entry.Name()), flock.SetFlag(os.O_RDWR))
		if locked, _ := lock.TryLock(); locked {
			lock.Unlock()
			marks = append(marks, &Mark{SessionID(id), lock})
		}
	}
	return marks
}

// Remove does nothing to a nil Mark.
func (m *Mark) Remove() {
	if m != nil {
		m.lock.Close() // Windows removes no open file
		os.Remove(m.lock.Path())
	}
}
