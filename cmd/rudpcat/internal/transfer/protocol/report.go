package protocol

import (
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/units"
)

// This file has the messages that carry what a Monitor hears.

func EncodeNotice(n transfer.Notice) Fields {
	path := n.Path
	if len(path) > MaxPath {
		path = transfer.ContentsName
	}
	return append(Fields{}.Uint(int64(n.Severity)).Text(path), EncodeText(n.Text)...)
}

func (m *Message) Notice() transfer.Notice {
	severity := transfer.Severity(m.Uint("severity", int64(transfer.SeverityFailure)))
	return transfer.Notice{Severity: severity, Path: m.Text("path", MaxPath), Text: m.Prose()}
}

func EncodeChange(c transfer.Change) Fields { return Fields{}.Text(c.Path).Text(c.Item).Text(c.Target) }

func (m *Message) Change() transfer.Change {
	c := transfer.Change{Path: m.Text("path", maxText), Item: m.Prose(), Target: m.Text("link target", MaxPath)}
	if len(c.Item) != len(transfer.ItemDeleted) {
		m.fail("a change is described in %d letters", len(c.Item))
	}
	return c
}

func EncodeReport(r transfer.Report) Fields {
	return Fields{}.Uint(r.FilesDone).Size(r.BytesDone).Size(r.Reused).Size(r.Checked).bool(r.Streamed).Text(string(r.Through))
}

func (m *Message) Report() transfer.Report {
	return transfer.Report{
		FilesDone: m.Count(),
		BytesDone: units.Bytes(m.Count()),
		Reused:    units.Bytes(m.Count()),
		Checked:   units.Bytes(m.Count()),
		Streamed:  m.bool(),
		Through:   transfer.Path(m.Text("path", MaxPath)),
	}
}
