package main

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/usage"
	"example.com/rudp/transport"
)

const codeVariable = "RUDPCAT_CODE"

func (a *app) keygenCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "keygen",
		Short:   "Print a new code",
		Example: "  (umask 077; rudpcat keygen > code)\n  rudpcat recv -l 9000 --code-file code",
		Args:    needArgs(0, 0),
		RunE: a.action(func(context.Context, []string) error {
			_, err := fmt.Println(transport.NewCode())
			return err
		}),
	}
}

// givenCode returns the user's code, or "" if there is none.
func (o *options) givenCode() (string, error) {
	switch {
	case o.code != "" && o.codeFile != "":
		return "", usage.Errorf("give --code or --code-file, not both")
	case o.code != "":
		return o.code, nil
	case o.codeFile == "":
		return codeInEnvironment(), nil
	}
	code, err := peer.ReadCodeFile(o.codeFile)
	if err != nil {
		return "", usage.Errorf("--code-file: %w", err)
	}
	return code, nil
}

// codeInEnvironment drops the quotes that cmd.exe keeps from set NAME="value".
func codeInEnvironment() string {
	code := os.Getenv(codeVariable)
	if runtime.GOOS == "windows" && len(code) > 2 && code[0] == '"' {
		return strings.TrimSuffix(code[1:], `"`)
	}
	return code
}

// givenOrNewCode returns the user's code, or makes one for the caller to announce.
//
// A service makes none unless it can show it on a terminal. Its standard error would
// be a log, which more people can read than should get in, for as long as it runs.
func (a *app) givenOrNewCode() (code string, made bool, err error) {
	code, err = a.givenCode()
	switch {
	case code != "" || err != nil:
		return code, false, err
	case a.keep && !isTerminal(a.console.out):
		return "", false, usage.Errorf("a service needs a code, and will not write a new one into a log: " +
			"make one with `rudpcat keygen`, and give it with --code-file")
	}
	return transport.NewCode(), true, nil
}
