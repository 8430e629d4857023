package receive

import (
	"context"
	"sync"

	"golang.org/x/sync/semaphore"
)

// descriptors shares out those for partials, which stay open and locked until they are
// renamed. When they run out, no committer waits for a fuller batch.
type descriptors struct {
	size int64
	free *semaphore.Weighted

	mu      sync.Mutex
	waiting int                    // for a descriptor
	hurry   map[chan struct{}]bool // the committers that are gathering a batch
}

func newDescriptors(size int64) *descriptors {
	return &descriptors{size: size, free: semaphore.NewWeighted(size), hurry: make(map[chan struct{}]bool)}
}

func (d *descriptors) acquire(ctx context.Context) error {
	if d.free.TryAcquire(1) {
		return nil
	}
	d.mu.Lock()
	d.waiting++
	for c := range d.hurry {
		close(c)
	}
	clear(d.hurry)
	d.mu.Unlock()

	err := d.free.Acquire(ctx, 1)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.waiting--
	return err
}

func (d *descriptors) release() { d.free.Release(1) }

// whenShort returns a channel that is closed once somebody waits for a descriptor.
func (d *descriptors) whenShort() (short <-chan struct{}, forget func()) {
	c := make(chan struct{})
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.waiting > 0 {
		close(c)
	} else {
		d.hurry[c] = true
	}
	return c, func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		delete(d.hurry, c)
	}
}
