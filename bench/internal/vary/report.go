package vary

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"example.com/rudp/bench/internal/run"
	"example.com/rudp/bench/internal/safe"
	"example.com/rudp/bench/internal/stats"
	"example.com/rudp/trace"
)

// results are the outcome of the command.
type results struct {
	axes     []axis
	rows     []*row
	seeds    int
	settings []run.Setting // that all rows share
}

// write saves every form in dir, and prints one of them.
func (r results) write(dir, format string, stdout, stderr io.Writer) error {
	forms := map[string][]byte{"table": r.table(), "csv": r.csv()}
	var err error
	forms["json"], err = r.json()
	if err != nil {
		return err
	}
	for form, name := range map[string]string{"table": "results.txt", "csv": "results.csv", "json": "results.json"} {
		err = errors.Join(err, os.WriteFile(filepath.Join(dir, name), forms[form], 0o666))
	}
	text := forms[format]
	if format == "table" {
		text = fmt.Appendf(text, "\nThe plots, CSV and JSON are in %s\n", dir)
	} else {
		fmt.Fprint(stderr, r.seedlessNote())
	}
	_, printErr := stdout.Write(text)
	return errors.Join(err, printErr)
}

// labels returns the headings of the columns that name a row.
func (r results) labels() (names []string) {
	for _, a := range r.axes {
		name := a.name
		if slices.ContainsFunc(metrics[:], func(m metric) bool { return m.name == name }) {
			name += "_setting" // a reader that goes by headings would lose one of the two columns
		}
		names = append(names, name)
	}
	return append(names, "flow")
}

func (r *row) labels() []string { return append(slices.Clone(r.values), r.flow) }

func (r results) applies(metric int) bool {
	return slices.ContainsFunc(r.rows, func(row *row) bool { return row.estimate(metric).Runs > 0 })
}

func (r results) table() []byte {
	var text bytes.Buffer
	if len(r.settings) > 0 {
		var typed []string
		for _, s := range r.settings {
			typed = append(typed, s.Name+" "+s.Text)
		}
		fmt.Fprintf(&text, "Settings: %s.\n", safe.Text(strings.Join(typed, "; ")))
	}
	if r.seeds > 1 {
		fmt.Fprintf(&text, "Means of %d runs ± the 95%% confidence interval.\n", r.seeds)
	}
	fmt.Fprintln(&text, "Goodput is in Mbit/s, shares are in %, and waits and completions in ms; queue is the 95th percentile.")
	constant := false
	for _, names := range tables {
		names = slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !r.applies(metricIndex(name)) })
		if len(names) == 0 {
			continue
		}
		text.WriteString("\n")
		w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
		writeLine(w, append(r.labels(), names...))
		for _, row := range r.rows {
			cells := row.labels()
			for _, name := range names {
				e := row.estimate(metricIndex(name))
				cells, constant = append(cells, e.String()), constant || e.Constant()
			}
			if row.unfinished > 0 {
				cells = append(cells, fmt.Sprintf("(%d runs did not finish)", row.unfinished))
			}
			writeLine(w, cells)
		}
		w.Flush()
	}
	if constant {
		fmt.Fprintf(&text, "\n%s\n%s", stats.ConstantNote, r.seedlessNote())
	}
	return text.Bytes()
}

func writeLine(w io.Writer, cells []string) {
	for i := range cells {
		cells[i] = safe.Text(cells[i])
	}
	fmt.Fprintln(w, strings.Join(cells, "\t"))
}

// seedlessNote says which rows stand for one run only, if any do.
func (r results) seedlessNote() string {
	n := 0
	for _, row := range r.rows {
		if row.seedless() {
			n++
		}
	}
	if n == 0 {
		return ""
	}
	return fmt.Sprintf("In %d of %d rows the seed changed nothing: each is one run, which may not be typical. Vary the path to find out.\n", n, len(r.rows))
}

func rounded(v float64) float64 { return math.Round(v*1e6) / 1e6 }

func (r results) csv() []byte {
	heading := append(r.labels(), "runs", "unfinished")
	for _, m := range metrics {
		heading = append(heading, m.name, m.name+"_ci95")
	}
	lines := [][]string{append(heading, "seedless")}
	number := func(known bool, v float64) string {
		if !known {
			return ""
		}
		return strconv.FormatFloat(rounded(v), 'f', -1, 64)
	}
	for _, row := range r.rows {
		cells := append(row.labels(), strconv.Itoa(r.seeds), strconv.Itoa(row.unfinished))
		for m := range metrics {
			e := row.estimate(m)
			cells = append(cells, number(e.Runs > 0, e.Mean), number(e.Runs > 1, e.Margin))
		}
		lines = append(lines, append(cells, strconv.FormatBool(row.seedless())))
	}
	for _, cells := range lines {
		for i := range cells {
			cells[i] = safe.Cell(cells[i])
		}
	}
	var text bytes.Buffer
	_ = csv.NewWriter(&text).WriteAll(lines) // a buffer takes everything
	return text.Bytes()
}

func (r results) json() ([]byte, error) {
	type estimate struct {
		Mean   float64   `json:"mean"`
		Margin *float64  `json:"ci95"` // one run gives none
		Unit   string    `json:"unit"`
		Runs   []float64 `json:"runs"`
	}
	type point struct {
		Values     map[string]string   `json:"values"`
		Flow       string              `json:"flow"`
		Settings   trace.Settings      `json:"settings"`
		Unfinished int                 `json:"unfinished"`
		Seedless   bool                `json:"seedless"`
		Metrics    map[string]estimate `json:"metrics"`
	}
	var points []point
	for _, row := range r.rows {
		p := point{map[string]string{}, row.flow, row.settings, row.unfinished, row.seedless(), map[string]estimate{}}
		for i, a := range r.axes {
			p.Values[a.name] = row.values[i]
		}
		for i, m := range metrics {
			e := row.estimate(i)
			if e.Runs == 0 {
				continue
			}
			stored := estimate{Mean: rounded(e.Mean), Unit: m.unit}
			if e.Runs > 1 {
				stored.Margin = new(rounded(e.Margin))
			}
			for _, value := range row.runs[i] {
				stored.Runs = append(stored.Runs, rounded(value))
			}
			p.Metrics[m.name] = stored
		}
		points = append(points, p)
	}
	text, err := json.MarshalIndent(points, "", "  ")
	return append(text, '\n'), err
}
