package trace

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"sync"

	"example.com/rudp/internal/textfile"
)

const (
	formatName    = "rudp-trace"
	formatVersion = 1
	maxLine       = 1 << 20
)

var errNotTrace = errors.New("not a rudp trace")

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
func Read(r io.Reader) (events []Event, err error) {
	for e, err := range Events(r) {
		if err != nil {
			return events, err
		}
		events = append(events, e)
	}
	return events, nil
}

// Events is Read for a trace of any length: it yields one event at a time. An
// error comes last.
func Events(r io.Reader) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		lines := bufio.NewScanner(textfile.NewReader(r))
		lines.Buffer(nil, maxLine)
		err := readHeader(lines)
		for number := 2; err == nil && lines.Scan(); number++ {
			if len(bytes.TrimSpace(lines.Bytes())) == 0 {
				continue
			}
			var e Event
			err = json.Unmarshal(lines.Bytes(), &e)
			if err != nil {
				err = fmt.Errorf("trace line %d: %w", number, err)
			} else if !yield(e, nil) {
				return
			}
		}
		err = cmp.Or(err, lines.Err())
		if err != nil {
			yield(Event{}, err)
		}
	}
}

func readHeader(lines *bufio.Scanner) error {
	if !lines.Scan() {
		return errors.Join(errNotTrace, lines.Err())
	}
	var h header
	if err := json.Unmarshal(lines.Bytes(), &h); err != nil || h.Format != formatName {
		return errNotTrace
	}
	if h.Version != formatVersion {
		return fmt.Errorf("trace format %d is unknown to this release, which reads format %d", h.Version, formatVersion)
	}
	return nil
}
