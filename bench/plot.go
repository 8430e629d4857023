package main

import (
	"bufio"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"example.com/rudp/bench/lab"
	"example.com/rudp/trace"
)

// outDir is where output goes by default. Git ignores it.
var outDir = filepath.Join("bench", "out")

func plotCommand(args []string, stdout, stderr io.Writer) error {
	const help = "usage: go run ./bench plot [flags] TRACE"
	flags := newFlags()
	output := newReport(flags, "plot")
	paths, err := parseFlags(flags, args, help, stdout)
	if err != nil {
		return err
	}
	if len(paths) != 1 {
		return usagef(help)
	}
	file, err := os.Open(paths[0])
	if err != nil {
		return err
	}
	defer file.Close()
	events, err := trace.Read(file)
	if err != nil && len(events) == 0 {
		return fmt.Errorf("%s: %w", paths[0], err)
	} else if err != nil {
		fmt.Fprintf(stderr, "bench: %s: %v; drawing what comes before\n", paths[0], err)
	}
	result := lab.FromTrace(events)
	if len(result.Flows) == 0 {
		return fmt.Errorf("%s holds no transmission: trace the end that sends", paths[0])
	}
	return output.write(stdout, result)
}

// A report is how run and plot answer.
type report struct {
	dir     string
	explain bool
}

func newReport(flags *flag.FlagSet, command string) *report {
	r := &report{}
	flags.StringVar(&r.dir, "out", filepath.Join(outDir, command), "the `folder` for plots and CSV")
	flags.BoolVar(&r.explain, "explain", false, "list each retransmission and window cut with its rule")
	return r
}

func (r *report) write(stdout io.Writer, results ...*lab.Result) error {
	w := bufio.NewWriter(stdout)
	defer w.Flush()
	if err := lab.WriteTable(w, results...); err != nil {
		return err
	}
	for _, result := range results {
		for i, flow := range result.Flows {
			if flow.Truncated && i == 0 {
				fmt.Fprintf(w, "\nPlots and explanations stop after %d events. The table covers the whole run.\n", lab.MaxEvents)
			}
			if !r.explain {
				continue
			}
			fmt.Fprintf(w, "\nRetransmissions and window cuts of %q (windows in bytes):\n", flow.Name)
			if err := flow.Explain(w); err != nil {
				return err
			}
		}
	}
	if err := lab.Plot(r.dir, results...); err != nil {
		return err
	}
	fmt.Fprintf(w, "\nPlots and CSV are in %s\n", r.dir)
	return w.Flush()
}
