package netpath

import (
	"container/heap"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// The hosts' addresses exist only inside their namespaces.
const (
	clientIP = "198.18.0.1"
	ServerIP = "198.18.0.2"
)

// A Path is two hosts and the relay between them.
type Path struct {
	Client, Server *Host

	ways     [2]way // forward, then reverse
	stopping atomic.Bool
	relaying sync.WaitGroup
	cleanups []func()
}

// A way is a link and the TUN devices at its ends.
type way struct {
	*link
	from, to int
}

// New makes two hosts and starts to relay between them.
func New(spec Spec, seed uint64) (*Path, error) {
	p := new(Path)
	var client, server int
	var err error
	if p.Client, client, err = p.addHost(clientIP, ServerIP); err == nil {
		p.Server, server, err = p.addHost(ServerIP, clientIP)
	}
	if err != nil {
		p.Close()
		return nil, err
	}
	p.ways = [2]way{
		{newLink(spec, 0, seed), client, server},
		{newLink(spec.reversed(), spec.AckBatch, ^seed), server, client},
	}
	p.relaying.Go(p.relay)
	return p, nil
}

func (p *Path) addHost(addr, peer string) (*Host, int, error) {
	h, err := NewHost(65536)
	if err != nil {
		return nil, 0, err
	}
	p.cleanups = append(p.cleanups, h.Close)
	tun, err := h.addDevice(addr, peer)
	if err != nil {
		return nil, 0, err
	}
	p.cleanups = append(p.cleanups, func() { unix.Close(tun) })
	return h, tun, nil
}

// Stop stops relaying, and returns the counters from client to server.
func (p *Path) Stop() Stats {
	p.stopping.Store(true)
	p.relaying.Wait()
	return p.ways[0].summary()
}

// Close ends both hosts.
func (p *Path) Close() {
	p.stopping.Store(true)
	p.relaying.Wait()
	for _, cleanup := range p.cleanups {
		cleanup()
	}
}

// relay moves packets until it is stopped. One thread in ppoll keeps time more
// finely than the runtime's timers can.
func (p *Path) relay() {
	runtime.LockOSThread() // for good, so that the priority ends with it
	_ = unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), -20)
	devices := []unix.PollFd{{Fd: int32(p.ways[0].from), Events: unix.POLLIN}, {Fd: int32(p.ways[1].from), Events: unix.POLLIN}}
	buf := make([]byte, 65536)
	var epoch time.Time
	for !p.stopping.Load() {
		sleep := 50 * time.Millisecond
		for _, w := range p.ways {
			for range 64 {
				n, err := unix.Read(w.from, buf)
				if err != nil || n == 0 {
					break
				}
				if epoch.IsZero() {
					epoch = time.Now()
				}
				w.offer(time.Since(epoch), buf[:n])
			}
			for len(w.inFlight) > 0 {
				if left := w.inFlight[0].due - time.Since(epoch); left > 0 {
					sleep = min(sleep, left)
					break
				}
				_, _ = unix.Write(w.to, heap.Pop(&w.inFlight).(packet).data) // a refused packet is a lost one
			}
		}
		timeout := unix.NsecToTimespec(int64(sleep))
		_, _ = unix.Ppoll(devices, &timeout, nil)
	}
}
