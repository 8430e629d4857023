package udp

import (
	"sync"
	"time"
)

const (
	// queueLimit is a kernel's usual send buffer.
	queueLimit = 256 << 10
	// drainLimit is how long Close lets queued datagrams leave.
	drainLimit    = 250 * time.Millisecond
	pushBackPause = time.Millisecond
)

// A queued driver stands in for the kernel's send buffer, in front of a
// PacketConn whose WriteTo may block. It has a goroutine only while datagrams wait.
type queued struct {
	driver
	stopped bool // the system has refused the latest datagram throughout; the goroutine's

	mu      sync.Mutex
	waiting sendQueue
	spare   sendQueue     // the memory of the last round, for the next
	drained chan struct{} // closed when the goroutine ends; nil while there is none
	err     error         // of a datagram whose write has returned
}

type sendQueue struct {
	data  []byte
	sizes []int
	paths []Path
}

// write reports an error one call late, as a kernel does with those from ICMP.
func (q *queued) write(to Path, data []byte, sizes []int) (done int, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for w := &q.waiting; done < len(sizes) && len(w.data) < queueLimit; done++ {
		size := sizes[done]
		w.data = append(w.data, data[:size]...)
		w.sizes = append(w.sizes, size)
		w.paths = append(w.paths, to)
		data = data[size:]
	}
	if q.drained == nil && done > 0 {
		q.drained = make(chan struct{})
		go q.drain()
	}
	err, q.err = q.err, nil
	return done, err
}

func (q *queued) drain() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.waiting.sizes) > 0 {
		round := q.waiting
		q.waiting = q.spare
		q.mu.Unlock()
		err := q.send(round)
		q.mu.Lock()
		q.spare, q.err = sendQueue{round.data[:0], round.sizes[:0], round.paths[:0]}, err
	}
	close(q.drained)
	q.drained = nil
}

func (q *queued) send(round sendQueue) (last error) {
	for i, size := range round.sizes {
		if err := q.sendOne(round.paths[i], round.data[:size], round.sizes[i:i+1]); err != nil {
			last = err
		}
		round.data = round.data[size:]
	}
	return last
}

// sendOne waits while the system pushes back, but not for an interface that has stopped.
// Datagrams that left seconds late would be taken for a path that long.
func (q *queued) sendOne(to Path, datagram []byte, size []int) error {
	for waited := time.Duration(0); ; waited += pushBackPause {
		done, err := q.driver.write(to, datagram, size)
		if done > 0 || q.stopped || waited >= drainLimit {
			q.stopped = done == 0
			return err
		}
		time.Sleep(pushBackPause)
	}
}

// awaitDrained gives a connection's last packets the time to leave.
func (q *queued) awaitDrained() {
	q.mu.Lock()
	drained := q.drained
	q.mu.Unlock()
	awaitClosed(drained, drainLimit)
}

// awaitClosed waits for a channel, unless that is nil, for at most so long.
func awaitClosed(done <-chan struct{}, limit time.Duration) {
	if done != nil {
		select {
		case <-done:
		case <-time.After(limit):
		}
	}
}
