package receive

import (
	"context"

	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

// An intake is the receiver's first stage. It reads the sender's messages, checks offers
// against the limits, and gives each its place in the tree.
type intake struct {
	policy *policy
	dest   *destination
	report *reporter
	window int64

	parents []*directory // of the next offer, by depth
	offers  int64        // in all passes
	passes  int
	pending int64 // the cost of the entries offered and not ended
}

// run reads one pass. Offers go on to offered, and content to the assembler.
func (t *intake) run(ctx context.Context, in *messageQueue, offered chan<- *incoming, a *assembler) error {
	t.parents = []*directory{t.dest.top()}
	t.passes++
	stalled := a.stalled
	for {
		m, err := in.next(ctx, stalled)
		if err != nil {
			return err
		}
		switch m.Kind {
		case protocol.KindOffer:
			err = t.admit(m, offered)
		case protocol.KindAmend, protocol.KindData, protocol.KindHole, protocol.KindKeep, protocol.KindCopy,
			protocol.KindSeal, protocol.KindPass, protocol.KindDiffers, protocol.KindAbandon:
			if t.pending == 0 {
				return protocol.Violation("content without an offer")
			}
			var ended int64
			ended, err = a.handle(ctx, m)
			t.pending -= ended
		case protocol.KindDone:
			if t.pending > 0 {
				return protocol.Violation("the end comes before that of an entry")
			}
			return nil
		default:
			err = t.hear(m)
		}
		if err != nil {
			return err
		}
	}
}

// awaitDone reads what the sender has to say about removing its sources.
func (t *intake) awaitDone(ctx context.Context, in *messageQueue) error {
	for {
		m, err := in.next(ctx, nil)
		if err != nil || m.Kind == protocol.KindDone {
			return err
		}
		if err := t.hear(m); err != nil {
			return err
		}
	}
}

func (t *intake) hear(m *protocol.Message) error {
	if m.Kind != protocol.KindNotice {
		return m.Unknown()
	}
	if n := m.Notice(); m.Err == nil {
		t.report.hear(n)
	}
	return m.Err
}

func (t *intake) admit(m *protocol.Message, offered chan<- *incoming) error {
	e := &incoming{Offer: m.Offer()}
	switch {
	case m.Err != nil:
		return m.Err
	case e.Depth >= len(t.parents):
		return protocol.Violation("%s has no parent", text.Quote(e.Name))
	case t.policy.Shape == protocol.ShapeNothing || t.policy.Shape.IsSingle() && (t.offers > 0 || e.Type == protocol.TypeDir):
		return protocol.Violation("more entries than were announced")
	case e.Depth == 0 && !t.policy.expected(e.Name):
		return protocol.Violation("%s was not asked for", text.Quote(e.Name))
	}
	e.parent = t.parents[e.Depth]
	e.Path = protocol.JoinPath(e.parent.path, e.Name)
	if len(e.Path) > protocol.MaxPath {
		return protocol.Violation("a path is over the limit of %d bytes", protocol.MaxPath)
	}
	t.offers++
	e.index, e.charged = t.offers, e.Cost()
	t.pending += e.charged
	if t.pending > t.window {
		return protocol.Violation("offers run more than the window of %d bytes ahead", t.window)
	}
	if t.dest.rename != "" {
		e.Name, e.Path = t.dest.rename, t.dest.rename
	}
	if onRoot := t.report.monitor.OnRoot; e.Depth == 0 && e.Type != protocol.TypeKept && onRoot != nil && t.passes == 1 {
		onRoot(e.Name)
	}

	t.parents = t.parents[:e.Depth+1]
	switch e.Type {
	case protocol.TypeDir:
		e.dir = &directory{path: e.Path}
		if e.Name != transfer.ContentsName {
			e.dir.place = e.parent.place.Below(e.Name, false)
		}
		t.parents = append(t.parents, e.dir)
	case protocol.TypeFile:
		t.report.monitor.Add(transfer.Progress{Files: 1, Bytes: e.Size})
	}
	offered <- e
	return nil
}
