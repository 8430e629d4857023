package send

import (
	"context"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"
)

// An offerer is the sender's first stage. It offers what the walk finds.
type offerer struct {
	*link
	options *transfer.Options
	sys     *disk.System
	retry   time.Duration
	greeted bool
}

// offerAll makes one pass over the sources. It hands each entry on to offered.
func (o *offerer) offerAll(ctx context.Context, sources []walk.Source, offered chan<- *walk.Entry) {
	defer close(offered)
	var early []transfer.Notice // which must wait for the hello
	roots := walk.FindRoots(o.options, o.sys, sources, func(n transfer.Notice) { early = append(early, n) })
	if !o.greeted {
		o.out.SendOptions(o.options)
		o.out.Send(protocol.KindHello, protocol.Hello{Shape: roots.Shape, Retry: o.retry, Machine: protocol.MachineTag()}.Encode())
		o.greeted = true
	}
	for _, n := range early {
		o.announce(n)
	}

	var body protocol.Fields
	for e := range roots.Entries(o.announce) {
		if o.replies.window.Acquire(ctx, e.Cost()) != nil {
			return
		}
		o.replies.offers.Add(1)
		if e.Type == protocol.TypeFile {
			o.replies.unanswered.Add(1)
			o.monitor.Add(transfer.Progress{Files: 1, Bytes: e.Size})
		}
		body = e.Encode(body[:0])
		o.out.Send(protocol.KindOffer, body)
		offered <- e // which has room for a whole window
	}
}
