package transfer

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"sync"

	"example.com/rudp/units"
)

// ErrIncomplete reports a transfer that ran to its end without some entries.
// Each of them has been the subject of a Notice.
var ErrIncomplete = errors.New("not everything was copied")

// These two are kinds of ErrIncomplete. Any other failure outweighs them.
var (
	// ErrVanished reports that sources went away between being listed and being read.
	ErrVanished error = incomplete("not everything was copied")
	// ErrDeleteLimit reports that Options.MaxDelete has spared entries.
	ErrDeleteLimit error = incomplete("not everything was deleted")
)

type incomplete string

func (e incomplete) Error() string { return string(e) }
func (e incomplete) Unwrap() error { return ErrIncomplete }

// These end a transfer whose stream has broken, and which must not be tried again.
var (
	ErrStreamed       = errors.New("a copy from or to a stream cannot be resumed")
	errSourcesRemoved = errors.New("all was copied, and sources were being removed: do not repeat the command with --delete, which would delete their copies")
)

// maxRemembered bounds the notices that are kept from being shown twice.
const maxRemembered = 1 << 12

// A Monitor follows one transfer. Its zero value is ready for use.
type Monitor struct {
	// OnNotice and OnChange may be nil, and are called from several goroutines.
	OnNotice func(Notice)
	// OnChange is called in a dry run, and under Itemize.
	OnChange func(Change)
	// OnRoot, unless nil, hears at the receiver the name of each top-level entry.
	OnRoot func(name string)

	mu           sync.Mutex
	progress     Progress
	worst        Notice // the first of the gravest failures
	shown        map[[sha256.Size]byte]bool
	unrepeatable error

	flags    Flags
	previous Checkpoint // of an earlier attempt or pass
	current  Checkpoint
	frozen   bool // current has no room for another exception
}

// Progress returns the counts so far.
func (m *Monitor) Progress() Progress {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.progress
}

// Checkpoint returns what the next attempt of the same command may rely on.
func (m *Monitor) Checkpoint() Checkpoint {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.current.Through == "" || m.previous.Through != "" && m.flags.offerOrder(m.current.Through, m.previous.Through) < 0 {
		return m.previous
	}
	return Checkpoint{m.current.Through, slices.Clone(m.current.Except)}
}

// Begin starts the counts of a pass over the sources. A later pass meets every failure
// that still holds again.
func (m *Monitor) Begin(o *Options, previous Checkpoint) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.progress = Progress{Compressed: m.progress.Compressed, DryRun: o.DryRun}
	m.worst = Notice{}
	m.flags = o.Flags
	m.previous = previous
	m.current = Checkpoint{}
	m.frozen = false
}

// Add adds to the counts. Streamed stays set once it has been.
func (m *Monitor) Add(more Progress) {
	m.mu.Lock()
	defer m.mu.Unlock()
	p := &m.progress
	p.Files += more.Files
	p.Bytes += more.Bytes
	p.FilesDone += more.FilesDone
	p.BytesDone += more.BytesDone
	p.Reused += more.Reused
	p.Checked += more.Checked
	p.Compressed += more.Compressed
	p.Streamed = p.Streamed || more.Streamed
}

// Advance moves the checkpoint on to a file.
func (m *Monitor) Advance(through Path) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.frozen {
		m.current.Through = through
	}
}

// A Report holds the counts of Progress that only the receiver knows, and how far its
// Checkpoint has got.
type Report struct {
	FilesDone                  int64
	BytesDone, Reused, Checked units.Bytes
	Streamed                   bool
	Through                    Path
}

// Report returns what a receiver has to tell its sender.
func (m *Monitor) Report() Report {
	m.mu.Lock()
	defer m.mu.Unlock()
	p := m.progress
	return Report{p.FilesDone, p.BytesDone, p.Reused, p.Checked, p.Streamed, m.current.Through}
}

// Hear is the inverse of Report.
func (m *Monitor) Hear(r Report) {
	m.Advance(r.Through)
	m.mu.Lock()
	defer m.mu.Unlock()
	p := &m.progress
	p.FilesDone = r.FilesDone
	p.BytesDone = r.BytesDone
	p.Reused = r.Reused
	p.Checked = r.Checked
	p.Streamed = p.Streamed || r.Streamed
}

// Notice records n, and shows it unless an earlier pass has.
func (m *Monitor) Notice(n Notice) {
	if isNew := m.record(n); isNew && m.OnNotice != nil {
		m.OnNotice(n)
	}
}

func (m *Monitor) record(n Notice) (isNew bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if n.Failure() {
		m.progress.Failures++
		if n.Severity > m.worst.Severity {
			m.worst = n
		}
	}
	if n.Failure() && n.Path != "" {
		m.frozen = m.frozen || len(m.current.Except) == MaxExceptions || len(n.Path) > MaxOptionPath
		if !m.frozen {
			m.current.Except = append(m.current.Except, Path(n.Path))
		}
	}
	key := sha256.Sum256([]byte(n.Text))
	isNew = !m.shown[key]
	if m.shown == nil {
		m.shown = make(map[[sha256.Size]byte]bool)
	}
	if len(m.shown) < maxRemembered {
		m.shown[key] = true
	}
	return isNew
}

// Changed passes c on to OnChange.
func (m *Monitor) Changed(c Change) {
	if m.OnChange != nil {
		m.OnChange(c)
	}
}

// RemovingSources is called before the first source goes.
func (m *Monitor) RemovingSources() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.flags.Has(Delete) {
		m.unrepeatable = errSourcesRemoved
	}
}

// CutShort is the result of a transfer that err has ended.
func (m *Monitor) CutShort(err error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	reason := m.unrepeatable
	if m.progress.Streamed {
		reason = ErrStreamed
	}
	if _, broken := errors.AsType[*StreamError](err); broken && reason != nil {
		return fmt.Errorf("%v; %w", err, reason)
	}
	return err
}

// Result is that of a transfer that ran to its end.
func (m *Monitor) Result() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	class := ErrIncomplete
	switch m.worst.Severity {
	case SeverityWarning:
		return nil
	case SeverityVanished:
		class = ErrVanished
	case SeverityDeleteLimit:
		class = ErrDeleteLimit
	}
	if n := m.progress.Failures; n > 1 {
		return fmt.Errorf("%w: %d failed, such as %s", class, n, m.worst.Text)
	}
	return fmt.Errorf("%w: %s", class, m.worst.Text)
}
