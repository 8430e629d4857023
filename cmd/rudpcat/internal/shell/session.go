package shell

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/remote"
	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/cmd/rudpcat/internal/tunnel"
	"example.com/rudp/transport"
)

// A session is one command's run, at the near end.
type session struct {
	*Client
	plan
	standIn  *remote.StandIn
	keyboard *keyboard // nil unless the input is a terminal
	screen   *screen
	console  *console
	status   int

	saidSilent atomic.Bool // a line has told of a silence that has not ended

	mu      sync.Mutex
	restore func()        // set while the terminal is raw
	control *json.Encoder // set while the far end has a terminal
}

func (s *session) defaultTimeout() time.Duration {
	if s.terminal {
		return TerminalTimeout
	}
	return tunnel.DefaultTimeout
}

// Read gives the user's input, which the log-in may have replaced.
func (s *session) Read(p []byte) (int, error) { return s.standIn.In.Read(p) }

// run is the near end of Serve's work.
func (s *session) run(ctx context.Context, w tunnel.Work) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	far, err := streamsOf(w)
	if err != nil {
		return err
	}
	if s.terminalDenied {
		s.console.Info("no terminal is given, because standard input is not one; -tt forces it")
	}
	if err := json.NewEncoder(far.control).Encode(s.request()); err != nil {
		return err
	}
	events := json.NewDecoder(far.control)
	defer context.AfterFunc(ctx, func() { far.control.SetReadDeadline(time.Now()) })()
	if s.kind == sftpSession { // plain ssh needs the input whole, if there is no sftp-server
		if _, err := readEvent(events); err != nil {
			return peer.FirstCause(ctx, new(remote.PlainError))
		}
	}
	if s.terminal && s.keyboard != nil {
		defer s.attachTerminal(ctx, far.control)()
	}

	go func() {
		if err := s.sendInput(ctx, far.input); err != nil {
			fail(err)
		}
	}()
	results := make(chan error, 3)
	go func() { results <- s.receiveOutput(far.output) }()
	go func() { results <- receive(s.Stderr, far.errors) }()
	go func() { results <- s.awaitStatus(events) }()
	for range cap(results) {
		select {
		case err := <-results:
			if err != nil {
				return peer.FirstCause(ctx, err)
			}
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}

func (s *session) request() request {
	r := request{SFTP: s.kind == sftpSession}
	if !r.SFTP {
		r.Command = []byte(s.command)
	}
	if s.terminal {
		r.Terminal = &terminalRequest{Type: s.terminalType}
	}
	if s.terminal && s.keyboard != nil {
		r.Terminal.Size, r.Terminal.Modes = sizeOf(s.Stdin, s.Stdout), modesOf(s.Stdin)
	}
	return r
}

func readEvent(events *json.Decoder) (e event, err error) {
	if err := events.Decode(&e); err != nil {
		return e, err
	}
	if e.Error != "" {
		return e, errors.New(e.Error)
	}
	return e, nil
}

func (s *session) awaitStatus(events *json.Decoder) error {
	for {
		e, err := readEvent(events)
		if err != nil {
			return err
		}
		if e.Status != nil {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.status = *e.Status
			return nil
		}
	}
}

// sendInput returns nil when the input has ended, or the far command takes no more.
func (s *session) sendInput(ctx context.Context, to *transport.Stream) error {
	var in io.Reader = s
	if s.terminal && s.escape != noEscape {
		in = &escapeReader{in: s, key: s.escape, onHelp: s.showEscapes, onSuspend: s.suspend}
	}
	n, err := to.ReadFrom(in)
	if _, local := errors.AsType[*fs.PathError](err); local || errors.Is(err, errEscaped) {
		return report.AsStdioError(report.ReadingInput, err)
	}
	if n > 0 && isPipe(s.Stdin) {
		if err := peer.ConfirmEnd(ctx); err != nil {
			return err
		}
	}
	to.CloseWrite()
	return nil
}

func isPipe(f *os.File) bool {
	info, err := f.Stat()
	return err == nil && info.Mode().Type() == fs.ModeNamedPipe
}

func (s *session) receiveOutput(from *transport.Stream) error {
	if s.terminal {
		return receive(s.screen, from)
	}
	if err := receive(s.Stdout, from); err != nil {
		return err
	}
	// A socket is not shut down, as standard error may be the same one.
	if err := s.Stdout.Close(); err != nil { // a file server may fail only now
		return report.AsStdioError(report.WritingOutput, err)
	}
	return nil
}

// receive passes a reader that has quit on to the far command, as its own broken pipe.
func receive(to io.Writer, from *transport.Stream) error {
	defer from.Close()
	out := &recordedWriter{Writer: to}
	_, err := from.WriteTo(out)
	switch {
	case isBrokenPipe(out.err):
		return nil
	case out.err != nil:
		return report.AsStdioError(report.WritingOutput, out.err)
	}
	return err
}
