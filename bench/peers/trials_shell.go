package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"example.com/rudp/bench/internal/pathspec"
	"example.com/rudp/bench/peers/internal/probe"
)

const (
	keyGap     = 80 * time.Millisecond // a fast typist's
	typingTime = 20 * time.Second

	floodTime = 5 * time.Second
	prompt    = '%'

	// longRTT makes the time that programs take to start a small part of a round trip.
	longRTT = 500 * time.Millisecond
)

func shellTrial() trial {
	var (
		lossy = pathspec.Must("-mbps 20 -rtt 100ms -loss 5 -ack-loss 5")
		thin  = pathspec.Must("-mbps 2 -rtt 60ms -queue 200")
		far   = plainPath(100, 100*time.Millisecond, 1, 5)
		clean = plainPath(10, longRTT, 1, 0)

		seconds = []view{{"seconds", "seconds", median, 2}}
	)
	t := trial{
		name: "shell", title: "rudpcat ssh, with its log-in", contenders: []string{rudp, plainSSH}, ratios: []string{plainSSH},
		caseViews: map[string][]view{
			"key":       {{"p50, ms", "p50_ms", largest, 0}, {"p99, ms", "p99_ms", largest, 0}},
			"interrupt": {{"seconds", "seconds", largest, 2}},
			"rsync":     seconds, "clone": seconds,
			"true": {{"round trips", "round_trips", median, 1}},
		},
		cases: []trialCase{{"rsync", onPath(withSSH(rsyncTree), far)}, {"clone", onPath(withSSH(cloneTree), far)}, {"true", onPath(withSSH(runTrue), clean)}},
	}
	t.addTimed("key", thin, onPath(withSSH(echoKeys), lossy))
	t.addTimed("interrupt", thin, onPath(withSSH(interruptFlood), thin))
	return t
}

// shell returns the contender's command for logging in, without its host.
func (r run) shell() []string {
	words := []string{"ssh", "-F", r.sshConfig}
	if r.who == rudp {
		return slices.Insert(words, 0, r.file("rudpcat"))
	}
	return words
}

func (r run) shellCommand(args ...string) *exec.Cmd {
	words := append(r.shell(), args...)
	return exec.Command(words[0], words[1:]...)
}

func runTrue(ctx context.Context, r run) (figures, error) {
	p, err := r.finish(ctx, r.shellCommand("far", "true"))
	if err != nil {
		return nil, err
	}
	return figures{"round_trips": float64(p.elapsed) / float64(longRTT)}, nil
}

func rsyncTree(ctx context.Context, r run) (figures, error) {
	return r.timeCopy(ctx, goTree, []string{"rsync", "-a", "-e", strings.Join(r.shell(), " ")})
}

// cloneTree needs no check of its own, as git checks each object that it receives.
func cloneTree(ctx context.Context, r run) (figures, error) {
	repository, err := r.goRepository(ctx)
	if err != nil {
		return nil, err
	}
	clone := exec.Command("git", "clone", "--quiet", "far:"+repository, filepath.Join(r.home, "clone"))
	clone.Env = append(os.Environ(), "GIT_SSH_COMMAND="+strings.Join(r.shell(), " "))
	p, err := r.finish(ctx, clone)
	if err != nil {
		return nil, err
	}
	return figures{"seconds": p.elapsed.Seconds()}, nil
}

// goRepository returns a packed repository with Go's src tree in one commit.
func (r *rig) goRepository(ctx context.Context) (string, error) {
	dir := r.file("go.git")
	if _, err := os.Stat(dir); err == nil {
		return dir, nil
	}
	tree, err := goTree(r)
	if err != nil {
		return "", err
	}
	for _, args := range [][]string{
		{"init", "--bare"},
		{"--work-tree", tree, "-c", "core.bigFileThreshold=0", "add", "--all", "--force"}, // straight into a pack
		{"--work-tree", tree, "-c", "user.name=bench", "-c", "user.email=bench@example.com", "commit", "--message", "Go's src tree"},
		{"repack", "-a", "-d", "--window=0"},
	} {
		if out, err := exec.CommandContext(ctx, "git", append([]string{"--git-dir", dir}, args...)...).CombinedOutput(); err != nil {
			return "", fmt.Errorf("git %v: %w: %.200s", args, err, out)
		}
	}
	return dir, nil
}

// A terminal is the two ends of a far terminal.
type terminal struct {
	io.Writer     // the keys
	*bufio.Reader // the screen
	close         func()
}

// openTerminal runs a command on a far terminal, and waits for its first prompt.
func (r run) openTerminal(command string) (*terminal, error) {
	cmd := r.shellCommand("-tt", "far", command)
	keys, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	screen, theirs, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer theirs.Close()
	cmd.Stdout = theirs
	p, err := r.start(r.route.client, withItsChildren(cmd))
	if err != nil {
		screen.Close()
		return nil, err
	}
	screen.SetReadDeadline(time.Now().Add(copyLimit))
	t := &terminal{keys, bufio.NewReader(screen), func() { screen.Close(); p.stop() }}
	if err := t.awaitPrompt(); err != nil {
		t.close()
		return nil, errors.Join(err, p.failure())
	}
	return t, nil
}

func (t *terminal) awaitPrompt() error {
	for {
		if _, err := t.ReadSlice(prompt); err != bufio.ErrBufferFull {
			return err
		}
	}
}

func echoKeys(_ context.Context, r run) (figures, error) {
	t, err := r.openTerminal(fmt.Sprintf("stty raw -echo; printf %%s %c; exec cat", prompt))
	if err != nil {
		return nil, err
	}
	defer t.close()
	return probe.TimeEchoes(t, typingTime, keyGap, func(int) []byte { return []byte("k") })
}

// interruptFlood times Ctrl-C until the next prompt.
func interruptFlood(_ context.Context, r run) (figures, error) {
	t, err := r.openTerminal(fmt.Sprintf("PS1=%c exec bash --norc", prompt))
	if err != nil {
		return nil, err
	}
	defer t.close()
	io.WriteString(t, "base64 /dev/urandom\n") // a failure shows as a missing prompt
	pressed := time.Now().Add(floodTime)
	defer time.AfterFunc(floodTime, func() { io.WriteString(t, "\x03") }).Stop()
	if err := t.awaitPrompt(); err != nil {
		return nil, err
	}
	if time.Now().Before(pressed) {
		return nil, errors.New("the flood ended by itself")
	}
	return figures{"seconds": time.Since(pressed).Seconds()}, nil
}
