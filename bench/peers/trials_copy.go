package main

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

func copyTrials() []trial {
	copyViews := []view{{"Seconds", "seconds", median, 2}, {"Seconds, slowest", "seconds", largest, 2}, {"MB sent", "sent_mb", median, 1}}
	overSSH := withSSH(copyOf(randomFile, "--no-udp"))
	return []trial{{
		name: "tree", title: "Go's src tree, with the ssh log-in", contenders: []string{rudp, rsync}, ratios: []string{rsync},
		cases: copyCases(goTree), views: copyViews,
	}, {
		name: "file", title: "50 MB of random bytes, with the ssh log-in", contenders: []string{rudp, scp}, ratios: []string{scp},
		cases: copyCases(randomFile), views: copyViews,
	}, {
		name: "large", title: "2 GB of random bytes on loopback, with the ssh log-in", contenders: []string{rudp, scp}, ratios: []string{scp},
		cases: []trialCase{{"2GB", onLoopback(withSSH(copyLarge), 1500)}}, views: copyViews[:2],
	}, {
		name: "small", title: "Small files on loopback, from memory to memory, with ssh", contenders: []string{rudp, plainRsync}, ratios: []string{plainRsync},
		cases: []trialCase{{"10k", copySmallFiles(10_000)}, {"100k", copySmallFiles(100_000)}},
		views: []view{{"CPU seconds, both ends", "cpu_s", median, 2}, {"MB of memory, the largest process", "peak_mb", median, 0}, {"Seconds", "seconds", median, 2}},
	}, {
		name: "no-udp", title: "50 MB of random bytes over ssh alone, with the log-in", contenders: []string{rudp, scp}, ratios: []string{scp},
		cases: []trialCase{
			{"clean", onPath(overSSH, plainPath(100, 40*time.Millisecond, 1, 0))},
			{"lossy", onPath(overSSH, plainPath(50, 40*time.Millisecond, 1, 2))},
		},
		views: copyViews[:1],
	}}
}

const copyLimit = 5 * time.Minute

// A source returns the path of a file or tree to copy.
type source func(*rig) (string, error)

func randomFile(r *rig) (string, error) { return r.input(50_000_000) }
func largeFile(r *rig) (string, error)  { return r.input(streamSize) }

func goTree(*rig) (string, error) {
	root, err := exec.Command("go", "env", "GOROOT").Output()
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(filepath.Join(strings.TrimSpace(string(root)), "src"))
}

func copyCases(src source) []trialCase {
	measure := withSSH(copyOf(src, "--require-udp"))
	return []trialCase{
		{"far", onPath(measure, plainPath(100, 100*time.Millisecond, 1, 5))},
		{"mobile", onPath(measure, plainPath(10, 80*time.Millisecond, 2, 3))},
		{"geo", onPath(measure, plainPath(20, 600*time.Millisecond, 1, 2))},
	}
}

// copyLarge leaves no copy behind, as a few would fill the disk.
func copyLarge(ctx context.Context, r run) (figures, error) {
	defer os.RemoveAll(r.home)
	return copyOf(largeFile, "--require-udp")(ctx, r)
}

// copyOf measures the contender's own command for copying. flag is for rudpcat.
func copyOf(src source, flag string) runFunc {
	return func(ctx context.Context, r run) (figures, error) {
		return r.timeCopy(ctx, src, r.copyCommand(flag))
	}
}

// copyCommand returns the words that come before the paths.
func (r run) copyCommand(flag string) []string {
	ssh := "ssh -F '" + r.sshConfig + "'"
	switch r.who {
	case rsync:
		return []string{"rsync", "-az", "-e", ssh}
	case plainRsync:
		return []string{"rsync", "-a", "-e", ssh}
	case scp:
		return []string{"scp", "-F", r.sshConfig}
	}
	return []string{r.file("rudpcat"), "cp", "--quiet", flag, "-e", ssh}
}

// timeCopy times one copy to the server's home, and checks it.
func (r run) timeCopy(ctx context.Context, src source, command []string) (figures, error) {
	from, err := src(r.rig)
	if err != nil {
		return nil, err
	}
	if err := warm(from); err != nil {
		return nil, err
	}
	syscall.Sync() // so that no earlier copy is written back during this one
	p, err := r.finish(ctx, exec.Command(command[0], append(command[1:], from, "far:"+r.home)...))
	if err != nil {
		return nil, err
	}
	got := figures{"seconds": p.elapsed.Seconds()}
	if r.path != nil {
		got["sent_mb"] = float64(r.path.Stop().Bytes) / 1e6
	}
	return got, compare(ctx, from, filepath.Join(r.home, filepath.Base(from)))
}

// warm brings a file or tree into the page cache.
func warm(root string) error {
	return filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.Type().IsRegular() {
			_, err = checksum(path)
		}
		return err
	})
}

func compare(ctx context.Context, a, b string) error {
	if out, err := exec.CommandContext(ctx, "diff", "-rq", a, b).CombinedOutput(); err != nil {
		return fmt.Errorf("diff: %w: %.200s", err, out)
	}
	return nil
}
