package conn

import (
	"slices"
	"testing"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/secure"
	"example.com/rudp/units"
)

// BenchmarkBatch moves a busy stream one batch at a time, with no sockets. It reports the
// median time for a packet at each end, and for the cipher alone, so other load matters little.
func BenchmarkBatch(b *testing.B) {
	const step = 200 * time.Microsecond
	sender, receiver := newConns(testConfig("le-rack"))
	data, acks := packet.NewBatch(), packet.NewBatch()
	spare := packet.NewBatch()
	chunk := make([]byte, packet.BatchSize)
	secret, _ := secure.InitialSecrets(packet.ConnID{})
	key := secret.Key()
	each := map[string][]time.Duration{}
	timed := func(name string, work func()) {
		began := time.Now()
		work()
		each[name] = append(each[name], time.Since(began)/time.Duration(max(len(data.Sizes), 1)))
	}
	for now := units.Time(0); b.Loop(); now = now.Add(step) {
		data.Reset()
		timed("send", func() {
			receiveAll(sender, now, acks)
			sender.Expire(now)
			sender.First().Write(now, chunk)
			sender.Send(now, sender.best, data)
		})
		acks.Reset()
		timed("receive", func() {
			receiveAll(receiver, now.Add(step/2), data)
			receiver.First().Read(chunk)
			receiver.Send(now.Add(step/2), receiver.best, acks)
		})
		timed("seal", func() {
			spare.Reset()
			for _, size := range data.Sizes {
				spare.Commit(key.SealFrom(spare.Spare()[:packet.StreamHeaderSize], chunk[:size-packet.StreamHeaderSize-packet.TagSize], 0))
			}
		})
	}
	for name, times := range each {
		slices.Sort(times)
		b.ReportMetric(float64(times[len(times)/2]), name+"-ns/packet")
	}
}

func receiveAll(c *Conn, now units.Time, batch *packet.Batch) {
	data := batch.Data
	for _, size := range batch.Sizes {
		c.Receive(now, data[:size])
		data = data[size:]
	}
}
