package netpath

import (
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

// A way is a link and the TUN devices at its ends.
type way struct {
	*link
	from, to int
}

// relay moves packets for the path's life.
// One thread in ppoll keeps time more finely than the runtime's timers can.
func (p *Path) relay() {
	defer close(p.cut)
	runtime.LockOSThread() // for good, so that the priority ends with it
	outrankTheHosts()
	var devices []unix.PollFd
	for _, w := range p.ways {
		devices = append(devices, unix.PollFd{Fd: int32(w.from), Events: unix.POLLIN})
	}
	buf := make([]byte, 65536)
	var clock clock
	for clock.now() < time.Duration(p.life.Load()) {
		sleep := 20 * time.Millisecond
		for _, w := range p.ways {
			w.read(buf, &clock)
			sleep = min(sleep, w.write(clock.now()))
		}
		timeout := unix.NsecToTimespec(int64(max(sleep, 0)))
		_, _ = unix.Ppoll(devices, &timeout, nil)
	}
}

// A clock stands at zero until the path's first packet.
type clock struct{ epoch time.Time }

func (c *clock) now() time.Duration {
	if c.epoch.IsZero() {
		return 0
	}
	return time.Since(c.epoch)
}

// read offers the link a bounded number of packets, so that the other way gets its turn.
func (w way) read(buf []byte, c *clock) {
	const smallestIP = 20
	for range 64 {
		n, err := unix.Read(w.from, buf)
		if err != nil || n < smallestIP {
			return
		}
		if c.epoch.IsZero() {
			c.epoch = time.Now()
		}
		w.offer(c.now(), buf[:n])
	}
}

// write delivers the packets that are due, and returns how long the way can be left alone.
func (w way) write(now time.Duration) time.Duration {
	w.serve(now)
	for p := range w.due(now) {
		_, _ = unix.Write(w.to, p) // a refused packet is a lost one
	}
	return w.deadline() - now
}

// outrankTheHosts keeps the path's timing true while the contenders load the CPUs.
func outrankTheHosts() {
	_ = unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), -20)
	_ = unix.SchedSetAttr(0, &unix.SchedAttr{Size: unix.SizeofSchedAttr, Policy: unix.SCHED_FIFO, Priority: 1, Flags: unix.SCHED_FLAG_RESET_ON_FORK}, 0)
}
