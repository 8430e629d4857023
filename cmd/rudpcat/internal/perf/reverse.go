package perf

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/throttle"
	"example.com/rudp/transport"
	"example.com/rudp/units"
)

// A client that wants the listener to send opens with reverseGreeting and a request.
// Only a sender sees round trips and losses, so the listener puts its figures among
// the filler. Each message is a line of JSON, and filler is lines of zeros.
const reverseGreeting = "perf R\n"

const (
	maxLine = 64 << 10
	// maxWaitingSpans lets the clock run on while a slow path holds up a write.
	maxWaitingSpans = 1024
)

type request struct {
	Duration time.Duration `json:"duration_ns"`
	Limit    units.Rate    `json:"limit,omitempty"`
}

// A reply has one of its fields. The result comes last, without its intervals.
type reply struct {
	Span   *Span   `json:"span,omitempty"`
	Result *Result `json:"result,omitempty"`
}

// readMessage returns the next line that is not filler.
func readMessage[T request | reply](r *bufio.Reader) (message T, err error) {
	line, err := r.ReadSlice('\n')
	for err == nil && line[0] == 0 {
		line, err = r.ReadSlice('\n')
	}
	if err == bufio.ErrBufferFull || err == nil && json.Unmarshal(line, &message) != nil {
		err = errNotPerf
	}
	return message, err
}

// MeasureReverse is like [Measure], but the listener sends, with its own algorithms.
func MeasureReverse(ctx context.Context, to *report.Reporter, connect peer.Dialer, cfg *transport.Config, duration time.Duration, each func(Span)) (Result, error) {
	return run(ctx, to, connect, cfg, func(conn *transport.Conn) (Result, error) {
		defer context.AfterFunc(ctx, func() { conn.SetReadDeadline(time.Now()) })()
		io.WriteString(conn, reverseGreeting) // the reads report a failure
		json.NewEncoder(conn).Encode(request{duration, cfg.MaxRate})
		result, err := collect(conn, each)
		if err != nil {
			return result, peer.FirstCause(ctx, err)
		}
		return result, nil
	})
}

// collect reads the listener's figures up to its result.
func collect(conn io.Reader, each func(Span)) (Result, error) {
	if _, err := readGreeting(conn, greeting); err != nil {
		return Result{}, err
	}
	var spans []Span
	for r := bufio.NewReaderSize(conn, 4*maxLine); ; {
		got, err := readMessage[reply](r)
		switch {
		case err != nil:
			return Result{}, err
		case got.Span != nil:
			spans = append(spans, *got.Span)
			each(*got.Span)
		case got.Result != nil:
			return Result{text.Escape(got.Result.Recovery), text.Escape(got.Result.Congestion), got.Result.Span, spans}, nil
		default:
			return Result{}, errNotPerf
		}
	}
}

// serveReverse is the listener's end. It returns when the client has hung up.
func serveReverse(ctx context.Context, conn *transport.Conn) error {
	req, err := readMessage[request](bufio.NewReader(conn))
	if err != nil {
		return err
	}
	if req.Duration <= 0 || req.Limit < 0 {
		return errNotPerf
	}
	spans, filled := make(chan Span, maxWaitingSpans), make(chan error, 1)
	go func() { filled <- fill(conn, req.Limit, spans) }()
	result, err := watch(ctx, conn, req.Duration, func(s Span) {
		select {
		case spans <- s:
		case <-conn.Done():
		}
	})
	close(spans)
	if err != nil {
		return err
	}
	if err := <-filled; err != nil {
		return err
	}
	result.Intervals = nil
	if err := json.NewEncoder(conn).Encode(reply{Result: &result}); err != nil {
		return err
	}
	_, err = conn.WriteTo(io.Discard)
	return err
}

// fill sends filler, and each span in between, until spans closes.
func fill(conn *transport.Conn, limit units.Rate, spans <-chan Span) (err error) {
	size := units.Bytes(maxLine)
	if limit > 0 {
		size = min(size, limit.Over(10*time.Millisecond)+1)
	}
	filler, pace := append(make([]byte, size), '\n'), throttle.New(limit).Writer(io.Discard)
	for err == nil {
		select {
		case s, more := <-spans:
			if !more {
				return nil
			}
			err = json.NewEncoder(conn).Encode(reply{Span: &s})
		default:
			_, err = conn.Write(filler)
			pace.Write(filler)
		}
	}
	return err
}
