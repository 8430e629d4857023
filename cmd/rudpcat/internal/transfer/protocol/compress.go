package protocol

import (
	"bytes"
	"io"
	"math/bits"
	"sync/atomic"
	"time"

	"github.com/klauspost/compress/zstd"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/units"
)

const (
	minPacked = 512 // smaller frames are not worth a block's overhead
	maxRest   = 32  // frames left alone between tries at data that does not shrink
	// The CPU counts as the bottleneck once this many more frames have found the link idle than
	// busy. A short run of them follows every pause, and every jump of the window.
	idleFrames = 128
)

// zstdWindow returns the largest power of two that is at most a quarter of a granted window.
func zstdWindow(granted int64) int { return 1 << (bits.Len64(uint64(max(granted, MinWindow))) - 3) }

// A Compressor packs chosen frames into one zstd stream, so that small files
// draw on the files before them.
type Compressor struct {
	Mode     transfer.Compression
	IdleRate func() units.Rate
	Monitor  *transfer.Monitor
	Window   atomic.Int64 // once the receiver has granted one

	encoder *zstd.Encoder // made on first use
	level   zstd.EncoderLevel
	history int // the size of the encoder's window
	effort  effort
	out     bytes.Buffer
	fed     units.Bytes   // to this encoder
	spent   time.Duration // in it
	latest  time.Duration // spent on the latest frame, if that shrank
	misses  int           // frames in a row that did not shrink
	rest    int           // frames still to be left alone
	idle    int           // frames that found the link idle, less those that found it busy
}

// pack returns the payload compressed, after room for a frame header, or nil
// if it should go as it is. The result is valid until the next call.
func (c *Compressor) pack(payload []byte) []byte {
	if len(payload) < minPacked || !c.worthTrying() {
		return nil
	}
	c.out.Reset()
	c.out.Write(make([]byte, frameHeader))
	if level, history := c.effort.level(), zstdWindow(c.Window.Load()); level != c.level || history != c.history {
		c.restart(level, history)
	}
	start := time.Now()
	c.encoder.Write(payload)
	c.encoder.Flush()
	took := time.Since(start)
	c.fed, c.spent = c.fed+units.Bytes(len(payload)), c.spent+took

	packed := c.out.Len() - frameHeader
	countCompressed(c.Monitor, len(payload), packed)
	if packed < len(payload)-len(payload)/32 {
		c.misses, c.latest = 0, took
	} else {
		c.misses++
		c.rest = min(c.misses/2, maxRest)
	}
	return c.out.Bytes()
}

// restart ends the current zstd frame, if any, and begins one without history.
func (c *Compressor) restart(level zstd.EncoderLevel, history int) {
	// The options are valid, and a bytes.Buffer takes every write.
	if c.encoder != nil {
		c.encoder.Close()
	}
	c.encoder, _ = zstd.NewWriter(&c.out, zstd.WithEncoderLevel(level),
		zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(history), zstd.WithEncoderCRC(false))
	c.level = level
	c.history = history
	c.fed = 0
	c.spent = 0
}

// sent hears how long the stream took to accept the latest frame. A stronger level
// has nothing to gain from data that does not shrink, or on a link that runs dry.
func (c *Compressor) sent(waited time.Duration) {
	if c.latest > 0 && c.idle == 0 {
		c.effort.observe(c.latest, waited)
	}
	c.latest = 0
}

// worthTrying decides frame by frame. A link that keeps running dry is waiting for
// the CPU, so it gets plain frames until it has a backlog again: the mix of
// plain and packed frames settles where both are busy.
func (c *Compressor) worthTrying() bool {
	if c.Mode == transfer.CompressOn || c.Mode == transfer.CompressOff {
		return c.Mode == transfer.CompressOn
	}
	if c.rest > 0 {
		c.rest--
		return false
	}
	// A link far slower than the encoder is idle for some other reason, and
	// plain frames would only cost its time. A strong level gives way first.
	if c.IdleRate == nil || c.effort.raised() || c.IdleRate() <= c.fed.Per(c.spent)/2 {
		c.idle = max(c.idle-1, 0)
		return true
	}
	c.idle = min(c.idle+1, 2*idleFrames)
	return c.idle < idleFrames
}

func countCompressed(m *transfer.Monitor, plain, packed int) {
	m.Add(transfer.Progress{Compressed: units.Bytes(max(plain-packed, 0))})
}

// A decompressor follows the peer's zstd stream.
type decompressor struct {
	decoder *zstd.Decoder // made on first use
	source  bytes.Reader
	window  int64 // that the peer was granted
}

// into fills plain from packed. It decodes no more than the frame's header
// promised, whatever packed would expand to.
func (d *decompressor) into(plain, packed []byte) (err error) {
	d.source.Reset(packed)
	if d.decoder == nil {
		limit := uint64(zstdWindow(d.window))
		d.decoder, err = zstd.NewReader(&d.source, zstd.WithDecoderConcurrency(1),
			zstd.WithDecoderMaxWindow(limit), zstd.WithDecoderMaxMemory(limit), zstd.WithDecoderLowmem(false))
		if err != nil {
			return err
		}
	}
	if _, err := io.ReadFull(d.decoder, plain); err != nil {
		return Violation("bad compressed frame: %v", err)
	}
	if d.source.Len() > 0 {
		return Violation("a compressed frame holds more than the %d bytes that it declares", len(plain))
	}
	return nil
}
