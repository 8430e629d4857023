package report

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"sync"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/trace"
	"example.com/rudp/transport"
	"example.com/rudp/units"
)

const statsVersion = 1

// A Record is one line of the --stats file.
type Record struct {
	Version int          `json:"version"`
	OK      bool         `json:"ok"`
	Error   string       `json:"error,omitempty"`
	Peer    string       `json:"peer,omitempty"`
	Via     string       `json:"via,omitempty"` // see [Via]
	Started time.Time    `json:"started,omitzero"`
	Seconds float64      `json:"seconds"`
	Files   *FileCounts  `json:"files,omitempty"`
	Paths   []PathRecord `json:"paths,omitempty"` // in place of those of Stats
	*transport.Stats
}

// FileCounts are the figures of a file transfer.
type FileCounts struct {
	Offered          int64       `json:"offered"`
	Done             int64       `json:"done"`
	Failed           int64       `json:"failed"`
	Bytes            units.Bytes `json:"bytes"`
	SavedResume      units.Bytes `json:"saved_by_resume"`
	SavedCompression units.Bytes `json:"saved_by_compression"`
	Attempts         int         `json:"attempts"`
}

// NewRecord returns the record of work that began at start and ended with err.
func NewRecord(start time.Time, err error) Record {
	r := Record{Version: statsVersion, OK: err == nil, Started: start.UTC().Truncate(time.Second), Seconds: time.Since(start).Seconds()}
	if err != nil {
		r.Error = peer.Describe(err)
	}
	return r
}

// Over adds the figures of a connection.
func (r Record) Over(conn *transport.Conn) Record {
	stats := conn.Stats()
	r.Peer = conn.RemoteAddr().String()
	r.Via, r.Paths = Via(conn), pathRecords(conn.Paths())
	r.Stats = &stats
	return r
}

// Records are the files of --stats and --trace.
type Records struct {
	opened    time.Time
	traceFile *os.File
	tracer    *trace.Writer

	mu        sync.Mutex
	statsFile *os.File
	written   bool
	err       error
}

// Open creates the files, so that a bad path fails before any work is done.
func (r *Records) Open(statsPath, tracePath string, cfg *transport.Config) (err error) {
	r.opened = time.Now()
	if statsPath != "" {
		r.statsFile, err = create(statsPath)
		if err != nil {
			return fmt.Errorf("--stats: %w", err)
		}
	}
	if tracePath != "" {
		r.traceFile, err = create(tracePath)
		if err != nil {
			return fmt.Errorf("--trace: %w", err)
		}
		r.tracer = trace.NewWriter(r.traceFile)
		cfg.Tracer = r.tracer.Trace
	}
	return nil
}

// Supersede is for a run that has failed, perhaps before Open. Its outcome must still
// replace an earlier run's record, which a script would take for this run's.
func (r *Records) Supersede(statsPath string) {
	if r.opened.IsZero() && isRecord(statsPath) {
		r.Open(statsPath, "", nil) // the user hears of the run's own failure
	}
}

// Add writes one record.
func (r *Records) Add(record Record) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.statsFile != nil {
		r.err = cmp.Or(r.err, json.NewEncoder(r.statsFile).Encode(record))
		r.written = true
	}
	if r.tracer != nil {
		r.tracer.Flush() // close reports the error
	}
}

// Close completes the files. A run that made no connection gets a record of its
// outcome alone.
func (r *Records) Close(outcome error) error {
	if r.tracer != nil {
		if err := cmp.Or(r.tracer.Flush(), r.traceFile.Close()); err != nil {
			defer r.statsFile.Close()
			return fmt.Errorf("--trace: %w", err)
		}
	}
	if r.statsFile == nil {
		return nil
	}
	if !r.written {
		r.Add(NewRecord(r.opened, outcome))
	}
	if err := cmp.Or(r.err, r.statsFile.Close()); err != nil {
		return fmt.Errorf("--stats: %w", err)
	}
	return nil
}

// create opens a file for records. One that standard output or error goes to, as
// /dev/stdout does under `>>log`, is added to and not emptied.
func create(path string) (*os.File, error) {
	if info, err := os.Stat(path); err == nil && standardOutput(info) != nil {
		return os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	}
	return os.Create(path)
}
