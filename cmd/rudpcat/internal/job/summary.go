package job

import (
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/transport"
)

func readFiles(p transfer.Progress, shares string) report.Reading {
	r := report.Reading{Done: p.BytesDone, Total: p.Bytes}
	var notes []string
	if p.Files > 1 {
		notes = append(notes, humanize.Comma(p.FilesDone)+"/"+report.Count(p.Files, "file"))
	}
	if p.Checked > p.BytesDone {
		notes = append(notes, "checked "+report.Size(p.Checked))
	}
	if shares != "" {
		notes = append(notes, shares)
	}
	r.Note = strings.Join(notes, ", ")
	return r
}

// Conclude records the job and prints its summary. It returns the outcome.
func (j *Job) Conclude(err error) error {
	if listErr := j.listErr.Load(); err == nil && listErr != nil {
		err = *listErr
	}
	if record := j.record(err); RanToEnd(err) {
		j.Info("%s", j.outcome(record))
		j.HintAtBuffer(record.Stats, time.Since(j.start))
	}
	return err
}

// record writes the job's line of --stats.
func (j *Job) record(err error) report.Record {
	p := j.progress()
	record := report.NewRecord(j.start, err)
	record.Files = &report.FileCounts{
		Offered: p.Files, Done: p.FilesDone, Failed: p.Failures, Bytes: p.Bytes,
		SavedResume: p.Reused, SavedCompression: p.Compressed, Attempts: j.attempts,
	}
	if j.conn != nil {
		record = record.Over(j.conn)
	}
	j.Records.Add(record)
	return record
}

// outcome sums up a job that ran to its end.
func (j *Job) outcome(record report.Record) string {
	p := j.progress()
	if j.Options.DryRun || p.DryRun {
		return j.dryRunSummary()
	}
	return j.summary(p, record.Stats) + report.Route(record.Via)
}

func (j *Job) dryRunSummary() string {
	text := fmt.Sprintf("dry run: %s would be written", report.Count(j.planned.Load(), "name"))
	if deleted := j.deleted.Load(); deleted > 0 {
		text += ", and " + humanize.Comma(deleted) + " deleted"
	}
	return text
}

func (j *Job) summary(p transfer.Progress, stats *transport.Stats) string {
	verb := "received"
	if j.IsSender() {
		verb = "sent"
	}
	if p.FilesDone < p.Files {
		return fmt.Sprintf("%s %s of %s", verb, humanize.Comma(p.FilesDone), report.Count(p.Files, "file"))
	}
	pace := report.Pace(p.Bytes-p.Reused, time.Since(j.start))
	text := fmt.Sprintf("%s %s, %s %s%s", verb, report.Count(p.Files, "file"), report.Size(p.Bytes), pace, report.LossRepaired(stats))
	if p.Compressed > 0 {
		text += "; compression saved " + report.Size(p.Compressed)
	}
	if p.Reused > 0 {
		text += "; " + report.Size(p.Reused) + " was there already"
	}
	return text
}
