package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"time"
)

func copySmallFiles(count int) runFunc {
	return onLoopback(withSSH(func(ctx context.Context, r run) (figures, error) {
		dir, err := os.MkdirTemp("/dev/shm", "small")
		if err != nil {
			return nil, err
		}
		defer os.RemoveAll(dir)
		from, to := dir+"/from/", dir+"/to"
		if err := writeSmallFiles(from, count, r.seed); err != nil {
			return nil, err
		}
		// The shell stays for a second, to reap an ssh that outlives the copy.
		args := slices.Concat([]string{"-c", `"$@" && sleep 1`, "sh"}, r.copyCommand("-a"), []string{from, "far:" + to})
		client, err := r.finish(ctx, exec.Command("sh", args...))
		if err != nil {
			return nil, err
		}
		r.sshd.stop()
		return figures{
			"cpu_s":   client.cpuSeconds() + r.sshd.cpuSeconds(),
			"peak_mb": max(client.peakMB, r.sshd.peakMB),
			"seconds": (client.elapsed - time.Second).Seconds(),
		}, compare(ctx, from, to)
	}), 1500)
}

// writeSmallFiles makes files of up to 2 kB of random bytes, a hundred to a directory.
func writeSmallFiles(root string, count int, seed uint64) error {
	random := rand.NewChaCha8([32]byte{byte(seed)})
	content := make([]byte, 2000)
	for i := range count {
		dir := fmt.Sprint(root, "dir", i/100)
		if i%100 == 0 {
			if err := os.MkdirAll(dir, 0o755); err != nil {
				return err
			}
		}
		random.Read(content)
		if err := os.WriteFile(fmt.Sprint(dir, "/file-", i, ".dat"), content[:i%len(content)], 0o644); err != nil {
			return err
		}
	}
	return nil
}
