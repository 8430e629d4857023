package shell

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/login"
)

// attachTerminal gives the far terminal every key and each new size, until detach is called.
func (s *session) attachTerminal(ctx context.Context, control io.Writer) (detach func()) {
	s.mu.Lock()
	s.control = json.NewEncoder(control)
	s.mu.Unlock()
	s.setRaw(true)
	go watchSize(ctx, func() { s.resize(sizeOf(s.Stdin, s.Stdout)) })
	go watchContinue(ctx, s.reclaimTerminal)
	return func() {
		s.keyboard.stop()
		s.mu.Lock()
		s.control = nil
		s.mu.Unlock()
		s.setRaw(false)
	}
}

// setRaw does nothing unless the terminal is attached, or was.
func (s *session) setRaw(raw bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case raw && s.restore == nil && s.control != nil:
		s.restore = makeRaw(s.Stdin, s.Stdout)
		s.console.setRaw(true)
	case !raw && s.restore != nil:
		s.restore()
		s.restore = nil
		s.screen.hideNotice()
		s.console.setRaw(false)
	}
}

func (s *session) resize(to size) {
	s.mu.Lock()
	control := s.control
	s.mu.Unlock()
	if control != nil {
		control.Encode(to) // one write, so calls do not mix
	}
}

// lendTerminal lets another program use the terminal for a while.
func (s *session) lendTerminal(use func()) {
	s.setRaw(false)
	use()
	s.setRaw(true)
	s.redraw()
}

// reclaimTerminal follows a stop that came without warning, as by SIGSTOP. The user's shell has set its own modes since.
func (s *session) reclaimTerminal() {
	s.mu.Lock()
	raw := s.restore != nil
	if raw {
		makeRaw(s.Stdin, s.Stdout) // the modes to restore are still the first
	}
	s.mu.Unlock()
	if raw {
		s.redraw()
	}
}

// redraw sends the size, which may have changed. Only a change makes every full-screen program draw itself again.
func (s *session) redraw() {
	now := sizeOf(s.Stdin, s.Stdout)
	if s.screen.isFull() && now.Rows > 1 {
		s.resize(size{Rows: now.Rows - 1, Columns: now.Columns})
		time.Sleep(redrawTime)
	}
	s.resize(now)
}

// redrawTime lets a program notice one size before the next.
const redrawTime = 200 * time.Millisecond

func (s *session) suspend() { s.lendTerminal(suspendSelf) }

func (s *session) showEscapes() {
	s.console.write(fmt.Sprintf("\nAt the start of a line, %[1]v. ends the session, %[1]v^Z suspends it, and %[1]v%[1]v sends one %[1]v.\n", s.escape))
}

// prompt is [login.Client.Prompt].
func (s *session) prompt(logIn func()) {
	if s.kind == stdioSession {
		login.PromptOfProxy(logIn)
		return
	}
	if s.keyboard != nil {
		defer s.keyboard.pause()()
	}
	s.lendTerminal(func() {
		s.console.write("\nrudpcat: logging in again, to go on with this session\n")
		logIn()
	})
}

func (s *session) onSilence(silent bool) {
	s.mu.Lock()
	onScreen := s.restore != nil && isTerminal(s.Stdout)
	lent := s.restore == nil && s.control != nil
	s.mu.Unlock()
	switch {
	case !silent && s.saidSilent.Swap(false):
		s.console.Warn("the other machine answers again")
	case !silent:
		s.screen.hideNotice()
	case s.console.quiet, lent:
	case onScreen && s.escape != noEscape:
		s.screen.showNotice(fmt.Sprintf("rudpcat: no answer; waiting (Enter %v. quits)", s.escape))
	case onScreen:
		s.screen.showNotice("rudpcat: no answer; waiting")
	default:
		s.saidSilent.Store(true)
		s.console.Warn("the other machine does not answer; waiting for it")
	}
}
