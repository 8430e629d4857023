// Package cli holds what the commands of bench share: flags, their values and the report of a run.
package cli

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"iter"
	"os"
	"path/filepath"

	"example.com/rudp/trace"
)

// Usage lists the commands.
const Usage = `usage:
  go run ./bench [-quick] [-only NAME]   redraw the papers' experiments
  go run ./bench run [flags]             try a question of your own
  go run ./bench vary NAME=VALUES ...    repeat it over values and seeds
  go run ./bench sweep [flags] FAMILY    measure one sender on a family of paths
  go run ./bench scorecard [flags]       judge one sender on scenarios drawn at random
  go run ./bench soak [flags]            check every byte through random faults
  go run ./bench peers [flags]           run one sender over real sockets, beside its rivals
  go run ./bench plot [flags] TRACE      draw a trace from rudpcat --trace
  go run ./bench pcap TRACE FILE         export a trace for Wireshark and tcptrace
  go run ./bench replay FILE             play scripted cases in ns-2's terms
  go run ./bench script FILE...          check packet scripts

Add -h to any of them for its flags.`

// OutDir is where output goes by default. Git ignores it.
var OutDir = filepath.Join("bench", "out")

// A UsageError is the user's mistake on the command line.
type UsageError struct{ Err error }

func (e UsageError) Error() string { return e.Err.Error() }

func Usagef(format string, args ...any) error { return UsageError{fmt.Errorf(format, args...)} }

// ParseFlags lets flags come before or after the operands, which it returns.
// Only a List may be given twice.
func ParseFlags(flags *flag.FlagSet, args []string, help string, stdout io.Writer) (operands []string, err error) {
	strict := NewFlags()
	strict.SetOutput(io.Discard)
	var twice string
	flags.VisitAll(func(f *flag.Flag) {
		given := false
		Relay(strict, f, func(text string) error {
			if _, repeats := f.Value.(List); given && !repeats {
				twice = f.Name
			}
			given = true
			return f.Value.Set(text)
		})
	})
	for {
		switch err := strict.Parse(args); {
		case errors.Is(err, flag.ErrHelp):
			fmt.Fprintf(stdout, "%s\n\n", help)
			flags.SetOutput(stdout)
			flags.PrintDefaults()
			return nil, err
		case err != nil:
			return nil, Usagef("%w (see -h)", err)
		case twice != "":
			return nil, Usagef("--%s is given twice; to try several values, see go run ./bench vary -h", twice)
		case strict.NArg() == 0:
			return operands, nil
		}
		operands, args = append(operands, strict.Arg(0)), strict.Args()[1:]
	}
}

// A List is the value of a flag that may be repeated.
type List func(string) error

func (l List) Set(text string) error { return l(text) }
func (List) String() string          { return "" }

// A boolFlag is how package flag knows a switch.
type boolFlag interface{ IsBoolFlag() bool }

// Relay defines a flag like f, whose text goes to set.
func Relay(flags *flag.FlagSet, f *flag.Flag, set func(string) error) {
	switch f.Value.(type) {
	case List:
		flags.Var(List(set), f.Name, f.Usage)
	case boolFlag:
		flags.BoolFunc(f.Name, f.Usage, set)
	default:
		flags.Func(f.Name, f.Usage, set)
	}
}

// NewFlags returns an empty set for ParseFlags.
func NewFlags() *flag.FlagSet { return flag.NewFlagSet("bench", flag.ContinueOnError) }

// ReadTrace hands the events of a stored trace to use, one at a time. Damage
// after the first event only earns a warning.
func ReadTrace(path string, stderr io.Writer, verb string, use func(iter.Seq[trace.Event]) error) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	var damage error
	sound := false
	err = use(func(yield func(trace.Event) bool) {
		for e, err := range trace.Events(file) {
			damage = err
			if err != nil || !yield(e) {
				return
			}
			sound = true
		}
	})
	if damage != nil && !sound {
		return fmt.Errorf("%s: %w", path, damage)
	} else if damage != nil {
		fmt.Fprintf(stderr, "bench: %s: %v; %s what comes before\n", path, damage, verb)
	}
	return err
}
