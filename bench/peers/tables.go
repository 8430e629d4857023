package main

import (
	"fmt"
	"slices"
	"strings"

	"example.com/rudp/bench/internal/stats"
)

// A view is one figure of a trial, as a table shows it.
type view struct {
	title    string
	figure   string
	summary  func([]float64) float64
	decimals int
}

// The summaries of a view.
func mean(values []float64) float64      { return stats.Mean(values).Mean }
func largest(values []float64) float64   { return slices.Max(values) }
func smallest(values []float64) float64  { return slices.Min(values) }
func median(values []float64) float64    { return stats.Quantile(values, 0.5) }
func ninetieth(values []float64) float64 { return stats.Quantile(values, 0.9) }

// tables returns Markdown for the trials that have results.
func tables(trials []trial, r *results) string {
	var b strings.Builder
	for _, t := range trials {
		if !slices.ContainsFunc(r.Runs, func(rec record) bool { return rec.Trial == t.name }) {
			continue
		}
		fmt.Fprintf(&b, "### %s\n\n", t.title)
		if t.caseViews != nil {
			t.writeHeader(&b, "")
			for _, c := range t.cases {
				for _, v := range t.caseViews[c.name] {
					t.writeRow(&b, r, c.name+": "+v.title, c, v)
				}
			}
			b.WriteString("\n")
		}
		if len(t.cases) == 1 {
			t.writeHeader(&b, "")
			for _, v := range t.views {
				t.writeRow(&b, r, v.title, t.cases[0], v)
			}
			b.WriteString("\n")
			continue
		}
		for _, v := range t.views {
			t.writeHeader(&b, v.title)
			for _, c := range t.cases {
				t.writeRow(&b, r, c.name, c, v)
			}
			b.WriteString("\n")
		}
	}
	if strings.Contains(b.String(), cutOffMark) {
		b.WriteString(cutOffMark + " At least one run was cut off, and counts for what it had done by then.\n\n")
	}
	if b.Len() > 0 {
		fmt.Fprintf(&b, "Measured on %s.\n", r.Machine)
	}
	return b.String()
}

const (
	cutOffMark = "†"
	noResult   = "–"
)

func (t trial) writeHeader(b *strings.Builder, corner string) {
	cells := []string{corner}
	for _, who := range t.contenders {
		cells = append(cells, label(who))
	}
	for _, who := range t.ratios {
		cells = append(cells, "rudp ÷ "+label(who))
	}
	fmt.Fprintf(b, "| %s |\n|---|%s\n", strings.Join(cells, " | "), strings.Repeat("--:|", len(cells)-1))
}

// writeRow writes nothing for a case that has no results.
func (t trial) writeRow(b *strings.Builder, r *results, label string, c trialCase, v view) {
	var cells []string
	for _, who := range t.contenders {
		cells = append(cells, v.cell(r.sample(t.name, c.name, who, v.figure)))
	}
	ours := r.sample(t.name, c.name, rudp, v.figure).values
	for _, who := range t.ratios {
		cell := noResult
		if theirs := r.sample(t.name, c.name, who, v.figure).values; len(ours) > 0 && len(theirs) > 0 && v.summary(theirs) > 0 {
			cell = fmt.Sprintf("%.2f", v.summary(ours)/v.summary(theirs))
		}
		cells = append(cells, cell)
	}
	if slices.ContainsFunc(cells, func(cell string) bool { return cell != noResult }) {
		fmt.Fprintf(b, "| %s | %s |\n", strings.ReplaceAll(label, "|", `\|`), strings.Join(cells, " | "))
	}
}

func (v view) cell(s sample) string {
	if len(s.values) == 0 {
		if s.failed > 0 {
			return "failed"
		}
		return noResult
	}
	text := fmt.Sprintf("%.*f", v.decimals, v.summary(s.values))
	if s.cutOff {
		text += cutOffMark
	}
	if s.failed > 0 {
		text += fmt.Sprintf(" (%d of %d failed)", s.failed, s.failed+len(s.values))
	}
	return text
}
