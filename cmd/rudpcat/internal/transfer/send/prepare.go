package send

import (
	"context"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/await"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/partial"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"
	"example.com/rudp/units"
)

// PrefetchLimit bounds what is read in vain when the receiver has the files already.
const PrefetchLimit = 256 * units.MiB

// Prefetch brings what Run will read first into the system's cache, for a caller
// that is still waiting for its stream. It stops when ctx ends, and returns the
// bytes that it read. Faults are left for Run to report.
func Prefetch(ctx context.Context, sources []walk.Source, opts Options) (read units.Bytes) {
	sys, err := opts.openSystem()
	if err != nil {
		return 0
	}
	defer sys.Close()
	dirs := disk.NewCursor(sys.WorkingDir())
	defer dirs.Close()
	block := make([]byte, protocol.BlockSize)
	ignore := func(transfer.Notice) {}
	for e := range walk.FindRoots(&opts.Options, sys, sources, ignore).Entries(ignore) {
		if ctx.Err() != nil {
			break
		}
		// Past the limit the walk goes on: its look-ups are all that a rerun needs.
		if e.Type != protocol.TypeFile || e.Stream || opts.DryRun || read >= PrefetchLimit {
			continue
		}
		if file, _, err := e.Open(dirs); err == nil {
			partial.ReadBlocks(ctx, file, block, 0, min(e.Size, PrefetchLimit-read), func(b []byte, _ units.Bytes) error {
				read += units.Bytes(len(b))
				return nil
			})
			file.Close()
		}
	}
	return read
}

// CheckSources finds the mistakes that are worth finding before connecting: no
// source exists, or two files would land on the same name.
func CheckSources(ctx context.Context, sources []walk.Source, opts Options) error {
	sys, err := opts.openSystem()
	if err != nil {
		return err
	}
	defer sys.Close()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	watched := watch(ctx, sys, opts.Timeout, stop)
	return await.Call(ctx, func() error {
		return walk.CheckSources(watched, sources, opts.Flags.Has(transfer.Relative|transfer.FilesFrom))
	})
}
