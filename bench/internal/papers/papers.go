// Package papers redoes the papers' experiments, and writes the tables of docs/papers.md.
package papers

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"example.com/rudp/bench/internal/chart"
	"example.com/rudp/bench/internal/cli"
)

// An experiment redraws one figure or table of a paper, or a few that share a set-up.
type experiment struct {
	name, about string
	run         func(*session) error
}

var experiments = []experiment{
	{"le-recovery-time", "LE Fig. 4: time to repair random losses in a window of 32", leRecoveryTime},
	{"le-fairness", "LE Fig. 5: ten flows, some of them SACK", leFairness},
	{"le-throughput", "LE Fig. 6: recoveries and controllers against loss", leThroughput},
	{"le-testbed", "LE Fig. 9: Westwood and RR at 20 ms", leTestbed},
	{"le-variants", "LE §4.3 and §2.3.4: ageing by sequence number, and a variable threshold", leVariants},
	{"lrd-first", "LRD Figs. 6-8 and 10: the fast retransmission is lost", lrdFirst},
	{"lrd-second", "LRD Figs. 11-15: the second retransmission is lost", lrdSecond},
	{"lrd-as-stated", "LRD Fig. 5: lrd-first with the delay that the text gives", lrdAsStated},
	{"fast-timeout", "fast timeout Figs. 6 and 7: a delay spike, and a lost timeout retransmission", fastTimeoutOneLoss},
	{"fast-timeout-more", "fast timeout Fig. 8: the same with more segments lost", fastTimeoutMoreLosses},
	{"eplr", "EPLR Tables IV and V: 1 MB over a slow, lossy link", eplrTable},
	{"eplr-course", "EPLR Figs. 5-7 and 9: one transfer at each loss rate", eplrOverTime},
	{"eplr-pairs", "EPLR §III.C: every pair of losses in a window below ten", eplrPairs},
	{"newreno-timer", "NewReno draft §4: Impatient and Slow-but-Steady against a burst", newRenoTimer},
	{"newreno-steady", "NewReno draft §4: a few losses on a long path, where Slow-but-Steady wins", newRenoSteady},
	{"vegas", "Vegas alone, and beside Reno", vegas},
	{"dctcp", "DCTCP behind a queue that marks above a threshold", dctcp},
	{"red", "RED beside a drop-tail queue", red},
	{"echo", "what the order echo is worth to RACK-TLP", echoWorth},
	{"default", "the transport's default beside the best of the papers", theDefault},
}

// Command runs the command with its arguments.
func Command(args []string, stdout io.Writer) error {
	var names []string
	for _, e := range experiments {
		names = append(names, e.name)
	}
	var output chart.Output
	flags := cli.NewFlags()
	brief := flags.Bool("quick", false, "fewer and shorter runs")
	only := flags.String("only", strings.Join(names, ","), "run just this comma-separated `list` of experiments")
	dir := flags.String("out", filepath.Join(cli.OutDir, "papers"), "the `folder` for plots and data")
	update := flags.Bool("update", false, "also write the results into "+docPath+", from the root of the repository")
	flags.Func("image", "draw in these `formats`: png, svg, pdf, or several with commas (default png)", cli.Into(&output.Formats, chart.ParseFormats))
	operands, err := cli.ParseFlags(flags, args, cli.Usage, stdout)
	chosen := strings.Split(*only, ",")
	unknown := slices.IndexFunc(chosen, func(name string) bool { return !slices.Contains(names, name) })
	switch {
	case err != nil:
		return err
	case len(operands) > 0:
		return cli.Usagef("unexpected %q: a command comes before its flags", operands[0])
	case unknown >= 0:
		return cli.Usagef("unknown experiment %q: choose from %s", chosen[unknown], strings.Join(names, ", "))
	case *update && (*brief || output.Formats != nil):
		return cli.Usagef("-update needs the full runs and PNG: leave out -quick and -image")
	case *update:
		if _, err := os.Stat(docPath); err != nil {
			return fmt.Errorf("run -update from the root of the repository: %w", err)
		}
	}
	if err := os.MkdirAll(*dir, 0o777); err != nil {
		return err
	}
	for _, e := range experiments {
		if !slices.Contains(chosen, e.name) {
			continue
		}
		s := newSession(full, filepath.Join(*dir, e.name), output)
		if *brief {
			s.effort = quick
		}
		err := e.perform(s, stdout)
		if err == nil && *update {
			err = publish(e, s)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", e.name, err)
		}
	}
	_, err = fmt.Fprintf(stdout, "Plots and data are in %s; each .txt there gives the effective settings.\n", *dir)
	return err
}

func (e experiment) perform(s *session, stdout io.Writer) error {
	fmt.Fprintf(stdout, "== %s (%s)\n", e.name, e.about)
	if err := e.run(s); err != nil {
		return err
	}
	s.summarise()
	fmt.Fprintln(stdout, &s.text)
	slices.Sort(s.settings)
	return os.WriteFile(s.base+".txt", fmt.Appendf(nil, "%s\n%s\nEffective settings:\n%s\n", e.about, &s.text, strings.Join(s.settings, "\n")), 0o666)
}
