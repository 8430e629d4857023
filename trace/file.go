package trace

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync"
)

const (
	formatName    = "rudp-trace"
	formatVersion = 1
	maxLine       = 1 << 20
)

type header struct {
	Format  string `json:"format"`
	Version int    `json:"version"`
}

// A Writer stores events. Many connections may share one.
type Writer struct {
	mu      sync.Mutex
	buffer  *bufio.Writer
	encoder *json.Encoder
	err     error
}

// NewWriter starts a trace on w. Use its Trace method as a [Tracer], and call
// Flush at the end.
func NewWriter(w io.Writer) *Writer {
	buffer := bufio.NewWriterSize(w, 1<<16)
	encoder := json.NewEncoder(buffer)
	return &Writer{buffer: buffer, encoder: encoder, err: encoder.Encode(header{formatName, formatVersion})}
}

// Trace stores one event. After an error it does nothing.
func (w *Writer) Trace(e Event) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.err == nil {
		w.err = w.encoder.Encode(e)
	}
}

// Flush writes what is buffered, and returns the first error that the Writer met.
func (w *Writer) Flush() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.err == nil {
		w.err = w.buffer.Flush()
	}
	return w.err
}

// Read returns the events of a stored trace. At a damaged line, such as the
// last one of a program that was killed, it returns the events before that line
// with the error. A line holds at most 1 MiB.
func Read(r io.Reader) ([]Event, error) {
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, maxLine)
	var h header
	if !lines.Scan() || json.Unmarshal(lines.Bytes(), &h) != nil || h.Format != formatName {
		return nil, errors.Join(errors.New("not a rudp trace"), lines.Err())
	}
	if h.Version != formatVersion {
		return nil, fmt.Errorf("trace format %d is unknown to this release, which reads format %d", h.Version, formatVersion)
	}
	var events []Event
	for lines.Scan() {
		var e Event
		if err := json.Unmarshal(lines.Bytes(), &e); err != nil {
			return events, fmt.Errorf("trace line %d: %w", len(events)+2, err)
		}
		events = append(events, e)
	}
	return events, lines.Err()
}
