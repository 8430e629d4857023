// Command bench is the lab: it redraws the papers' experiments, and runs yours.
// docs/lab.md is its manual.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"strings"
)

const usage = `usage:
  go run ./bench [-quick] [-only NAME]   redraw the papers' experiments
  go run ./bench run [flags]             try a question of your own
  go run ./bench plot [flags] TRACE      draw a trace from rudpcat --trace
  go run ./bench replay FILE             play scripted cases in ns-2's terms
  go run ./bench script FILE...          check packet scripts

Add -h to any of them for its flags.`

// A usageError is the user's mistake on the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func main() {
	err := dispatch(os.Args[1:], os.Stdout, os.Stderr)
	if err == nil || errors.Is(err, flag.ErrHelp) {
		return
	}
	fmt.Fprintln(os.Stderr, "bench:", err)
	if errors.As(err, new(usageError)) {
		os.Exit(2)
	}
	os.Exit(1)
}

func dispatch(args []string, stdout, stderr io.Writer) error {
	if len(args) == 0 || strings.HasPrefix(args[0], "-") {
		return papersCommand(args, stdout)
	}
	switch args[0] {
	case "run":
		return runCommand(args[1:], stdout)
	case "plot":
		return plotCommand(args[1:], stdout, stderr)
	case "replay":
		return replayCommand(args[1:], stdout, stderr)
	case "script":
		return scriptCommand(args[1:], stdout)
	case "help":
		_, err := fmt.Fprintln(stdout, usage)
		return err
	}
	return usagef("unknown command %q\n%s", args[0], usage)
}

// parseFlags lets flags come before or after the operands, which it returns.
func parseFlags(flags *flag.FlagSet, args []string, help string, stdout io.Writer) (operands []string, err error) {
	flags.SetOutput(io.Discard)
	for {
		switch err := flags.Parse(args); {
		case errors.Is(err, flag.ErrHelp):
			fmt.Fprintf(stdout, "%s\n\n", help)
			flags.SetOutput(stdout)
			flags.PrintDefaults()
			return nil, err
		case err != nil:
			return nil, usagef("%w (see -h)", err)
		case flags.NArg() == 0:
			return operands, nil
		}
		operands, args = append(operands, flags.Arg(0)), flags.Args()[1:]
	}
}

func newFlags() *flag.FlagSet { return flag.NewFlagSet("bench", flag.ContinueOnError) }
