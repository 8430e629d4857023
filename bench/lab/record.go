package lab

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"example.com/rudp/congestion"
	"example.com/rudp/trace"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// A Record is what one sender did.
type Record struct {
	Name     string
	Settings trace.Settings // with every option spelled out

	// Start is the first transmission. End is the last ACK that advanced, or the
	// end of the run if that cut the flow short.
	Start, End time.Duration
	Finished   bool // all of the flow's Size was acknowledged
	Acked      units.Bytes

	Sent       int          // segments, retransmissions included
	Resent     []wire.Range // in the order of sending
	Timeouts   int
	Recoveries int    // the cuts that recovery asked for, other than for a timeout
	Dropped    []Drop // those of the flow's Drops that came to pass

	Events    []trace.Event // with Scenario.Detail
	Truncated bool          // Events stops early, at MaxEvents

	lastKind trace.Kind // of the latest event but a loss
	grew     bool       // segments became larger than they began, so that they cannot be numbered
}

// FromTrace returns a record for each connection of a stored trace that sent data.
func FromTrace(events []trace.Event) *Result {
	result, byConn := &Result{}, map[int]*Record{}
	for _, e := range events {
		r := byConn[e.Conn]
		if r == nil {
			r = &Record{}
			byConn[e.Conn] = r
		}
		r.count(e)
		if r.Events = append(r.Events, e); e.Kind == trace.Send && r.Sent == 1 {
			r.Name = fmt.Sprintf("%s, connection %d", cmp.Or(r.Name, "unknown"), e.Conn)
			result.Flows = append(result.Flows, r)
		}
	}
	return result
}

func (r *Record) count(e trace.Event) {
	now := time.Duration(e.Time)
	switch e.Kind {
	case trace.Start:
		algorithm, _, _ := strings.Cut(e.Settings.Recovery, ":")
		r.Settings, r.Name = e.Settings, cmp.Or(r.Name, algorithm)
	case trace.Send:
		if r.Sent++; r.Sent == 1 {
			r.Start, r.End = now, now
		}
		r.grew = r.grew || e.Range.Len() > r.Settings.SegmentSize+1 // the FIN rides free
		if e.Attempt > 1 {
			r.Resent = append(r.Resent, e.Range)
		}
	case trace.Ack:
		if acked := e.Cumulative.Sub(0); acked > r.Acked {
			r.Acked, r.End = acked, now
		}
	case trace.Timeout:
		r.Timeouts++
	case trace.Window:
		response := congestion.Response(e.Response)
		if response == congestion.Cut || response == congestion.Collapse && r.lastKind != trace.Timeout {
			r.Recoveries++
		}
	case trace.Loss:
		return
	}
	r.lastKind = e.Kind
}

// Goodput returns the rate at which data was acknowledged, from Start to End.
func (r *Record) Goodput() units.Rate { return r.Acked.Per(r.End - r.Start) }

// WriteTable prints a line for each flow, and then each one's effective settings.
func WriteTable(w io.Writer, results ...*Result) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "flow\tbytes acked\tseconds\tgoodput\tsegments\tresent\trecoveries\ttimeouts")
	for _, r := range records(results) {
		fmt.Fprintf(table, "%s\t%d\t%.3f\t%v\t%d\t%d\t%d\t%d\n",
			printable(r.Name), r.Acked, (r.End - r.Start).Seconds(), r.Goodput(), r.Sent, len(r.Resent), r.Recoveries, r.Timeouts)
	}
	fmt.Fprintln(table)
	for _, r := range records(results) {
		fmt.Fprintf(table, "%s: %s with %s\n", printable(r.Name), printable(r.Settings.Recovery), printable(r.Settings.Congestion))
	}
	return table.Flush()
}

// Explain lists each retransmission and each cut of the window in Events, with
// the rule behind it.
func (r *Record) Explain(w io.Writer) error {
	var before trace.Event // the latest of kind Window
	for _, e := range r.Events {
		var what string
		switch e.Kind {
		case trace.Send:
			what = r.describeSend(e)
		case trace.Window:
			what, before = describeWindow(before, e), e
		}
		if what == "" {
			continue
		}
		rule := cmp.Or(printable(string(e.Rule)), "no rule given")
		if _, err := fmt.Fprintf(w, "%9.4f s  %-52s  %s\n", e.Time.Seconds(), what, rule); err != nil {
			return err
		}
	}
	return nil
}

func (r *Record) describeSend(e trace.Event) string {
	size := r.Settings.SegmentSize
	switch offset := e.Range.Start.Sub(0); {
	case e.Attempt <= 1:
		return ""
	case !r.grew && size > 0 && offset%size == 0:
		return fmt.Sprintf("resend segment %d, transmission %d", offset/size, e.Attempt)
	}
	return fmt.Sprintf("resend bytes %v, transmission %d", e.Range, e.Attempt)
}

func describeWindow(before, e trace.Event) string {
	unchanged := e.Window == before.Window && e.Threshold == before.Threshold
	if e.Response == "" && e.Window >= before.Window || e.Response == string(congestion.Cap) && unchanged {
		return ""
	}
	what := fmt.Sprintf("%s: window %d to %d", cmp.Or(printable(e.Response), "cut"), before.Window, e.Window)
	if e.Threshold > 0 {
		what += fmt.Sprintf(", ssthresh %d", e.Threshold)
	}
	return what
}

func records(results []*Result) (all []*Record) {
	for _, result := range results {
		all = append(all, result.Flows...)
	}
	return all
}

// printable keeps the text of a stored trace from steering a terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}
