package remote

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"sync"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/text"
)

// A Session is a running ssh with rudpcat at its far end.
type Session struct {
	// Reply is valid once Start has returned, or Read has given a byte.
	Reply Reply
	*process
	readReply func() error
}

func newSession(ssh *SSH, p *process) *Session {
	s := &Session{process: p}
	s.readReply = sync.OnceValue(func() error {
		_, body, err := p.awaitLine(replyMarker)
		if err == nil {
			err = json.Unmarshal([]byte(body), &s.Reply)
		}
		switch {
		case err == io.EOF:
			return ssh.explainExit(p)
		case err != nil:
			return fmt.Errorf("cannot read the reply from %s: %w", ssh.Login, err)
		case s.Reply.Error != "":
			return fmt.Errorf("%s: %s", ssh.Login, text.Escape(s.Reply.Error))
		}
		return nil
	})
	return s
}

// A ReplyError is why Read has found no reply, or what the reply has refused.
type ReplyError struct{ Err error }

func (e *ReplyError) Error() string { return e.Err.Error() }
func (e *ReplyError) Unwrap() error { return e.Err }

// Read gives the stream that follows the reply.
func (s *Session) Read(b []byte) (int, error) {
	if err := s.readReply(); err != nil {
		return 0, &ReplyError{err}
	}
	return s.reader.Read(b)
}

// Write may be called before the reply has come.
func (s *Session) Write(b []byte) (int, error) { return s.stdin.Write(b) }

// Close ends the far command's input, and leaves ssh to end by itself.
func (s *Session) Close() error {
	s.stdin.Close()
	s.stdout.Close()
	return nil
}

// FarExits waits for ssh or ctx to end. It reports whether that was because the far
// command did, and not because ssh was lost. Another remote shell does not say.
func (s *Session) FarExits(ctx context.Context) bool {
	select {
	case <-s.exited:
		return s.openSSH && s.status >= 0 && s.status != ExitSSHFailed && !s.stopped.Load()
	case <-ctx.Done():
		return false
	}
}

// Leave is Close, and stops an ssh that has not ended after timeout.
func (s *Session) Leave(timeout time.Duration) {
	s.Close()
	if !s.exitsWithin(timeout) {
		s.Stop()
	}
}
