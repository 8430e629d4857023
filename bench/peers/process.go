package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"

	"example.com/rudp/bench/peers/internal/netpath"
)

// A process is a program running on a host.
type process struct {
	cmd            *exec.Cmd
	stdout, stderr bytes.Buffer
	done           chan struct{}

	// These are set once done is closed.
	err     error
	elapsed time.Duration
	peakMB  float64 // of it, or of any one process below it
}

// start runs cmd on host, and keeps its output unless cmd directs it elsewhere.
func (r run) start(host *netpath.Host, cmd *exec.Cmd) (*process, error) {
	p := &process{cmd: cmd, done: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.stdout
	}
	cmd.Stderr = &p.stderr
	if r.verbose {
		cmd.Stderr = io.MultiWriter(&p.stderr, os.Stderr)
	}
	begin := time.Now()
	if err := host.Start(cmd); err != nil {
		return nil, err
	}
	go func() {
		defer close(p.done)
		exited := make(chan error)
		go func() { exited <- cmd.Wait() }()
		var sample <-chan time.Time
		if r.path == nil { // only the trials on loopback report memory
			sample = time.Tick(50 * time.Millisecond)
		}
		for {
			select {
			case <-sample:
				p.peakMB = max(p.peakMB, peakMB(strconv.Itoa(cmd.Process.Pid)))
			case p.err = <-exited:
				p.elapsed = time.Since(begin)
				return
			}
		}
	}()
	return p, nil
}

var peakLine = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// peakMB reads the peak resident size from /proc, because getrusage would count the memory of
// this program, from which the process was forked. It ignores errors, as a process may end at any moment.
func peakMB(pid string) (peak float64) {
	status, _ := os.ReadFile("/proc/" + pid + "/status")
	if m := peakLine.FindSubmatch(status); m != nil {
		kib, _ := strconv.ParseFloat(string(m[1]), 64)
		peak = kib * 1024 / 1e6
	}
	lists, _ := filepath.Glob("/proc/" + pid + "/task/*/children")
	for _, list := range lists {
		children, _ := os.ReadFile(list)
		for child := range strings.FieldsSeq(string(children)) {
			peak = max(peak, peakMB(child))
		}
	}
	return peak
}

// awaitPort returns when the process's namespace has a socket on port.
func (p *process) awaitPort(ctx context.Context, port int) error {
	for ctx.Err() == nil {
		for _, table := range []string{"net/udp", "net/udp6", "net/tcp", "net/tcp6"} {
			sockets, _ := os.ReadFile(fmt.Sprintf("/proc/%d/%s", p.cmd.Process.Pid, table)) // empty once the process has gone
			if bytes.Contains(sockets, fmt.Appendf(nil, ":%04X ", port)) {
				return nil
			}
		}
		if p.awaitExit(ctx, 5*time.Millisecond) {
			return errors.Join(errors.New("the server ended before it listened"), p.failure())
		}
	}
	return ctx.Err()
}

// awaitExit reports whether the process ended within limit.
func (p *process) awaitExit(ctx context.Context, limit time.Duration) bool {
	select {
	case <-p.done:
		return true
	case <-time.After(limit):
	case <-ctx.Done():
	}
	return false
}

// stop asks the process to end, and kills it if it does not.
func (p *process) stop() {
	_ = p.cmd.Process.Signal(syscall.SIGTERM) // it may have ended already
	if !p.awaitExit(context.Background(), time.Second) {
		_ = p.cmd.Process.Kill()
		<-p.done
	}
}

// failure describes how an ended process failed, or is nil.
func (p *process) failure() error {
	if p.err == nil {
		return nil
	}
	lines := bytes.Split(bytes.TrimSpace(p.stderr.Bytes()), []byte("\n"))
	return fmt.Errorf("%w: %s", p.err, lines[len(lines)-1])
}

// figures returns what an ended node printed.
func (p *process) figures() (f figures, err error) {
	if err := p.failure(); err != nil {
		return nil, err
	}
	err = json.Unmarshal(p.stdout.Bytes(), &f)
	return f, err
}

func (p *process) cpuSeconds() float64 {
	return (p.cmd.ProcessState.UserTime() + p.cmd.ProcessState.SystemTime()).Seconds()
}
