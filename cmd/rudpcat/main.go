// Rudpcat moves files and streams over lossy links, encrypted, over UDP.
// docs/reference/rudpcat.md is its manual.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"example.com/rudp/cmd/rudpcat/internal/cp"
	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/cmd/rudpcat/internal/shell"
	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/tunnel"
	"example.com/rudp/cmd/rudpcat/internal/usage"
)

// An app is one run of the program.
type app struct {
	options
	console  *console
	sshFlags *loginFlags
	report.Reporter
}

func main() { os.Exit(run(os.Args[1:])) }

func run(args []string) int {
	catchBrokenPipe()
	a := &app{console: newConsole(os.Stderr)}
	a.Console = a.console
	root := a.rootCommand()
	if args, isSSH := sshArguments(os.Args[0], args); isSSH {
		return a.runSSH(root, args)
	}
	var err error
	if runtime.GOOS == "windows" {
		args, err = mendWindowsQuotes(args)
	}
	args = joinCompress(args)
	root.SetArgs(args)
	err = cmp.Or(err, checkFlagValues(root, args))
	if err == nil {
		err = root.ExecuteContext(interruptible())
	}

	if err != nil && !errors.Is(err, errTold) && !(errors.Is(err, peer.ErrHungUp) && isProxyCommand()) {
		a.console.Warn("%s", strings.ReplaceAll(peer.Describe(err), "\n", " "))
	}
	return exitCode(err)
}

// isProxyCommand reports whether another program holds both standard input and output,
// as ssh does with its ProxyCommand. Its SIGHUP is then how it ends at every logout.
func isProxyCommand() bool { return isPiped(os.Stdin) && isPiped(os.Stdout) }

// action adapts a command's function to cobra, and completes its records.
func (a *app) action(do func(ctx context.Context, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		a.console.quiet = a.quiet
		if err := a.checkRecordFiles(cmd, args); err != nil {
			return err
		}
		err := a.checkLinks()
		if err == nil {
			err = do(cmd.Context(), args)
		}
		a.leaveRelay()
		if err != nil {
			a.Records.Supersede(a.statsPath)
		}
		err = cmp.Or(err, a.Records.Close(err))
		if err == nil || usage.Is(err) {
			return err
		}
		return failure{err}
	}
}

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "rudpcat {-l [HOST:]PORT | HOST PORT | HOST:PORT | [-l] --via RELAY}",
		Short: "Move files and streams over lossy links",
		Long: `rudpcat moves files and streams over lossy links, encrypted, over UDP.

Without a command it works like netcat: standard input goes to the peer, and the
peer's bytes go to standard output. Both ends need the same code; a listener
without one makes one, and prints the command for the other machine.`,
		Example: `  rudpcat cp photos/ me@far:photos      copy a tree, logging in with ssh
  rudpcat recv -l 9000 inbox            take files without ssh...
  rudpcat send far:9000 a.iso notes     ...from this command
  rudpcat recv --via hub:7000 inbox     the same with no open port, by "rudpcat relay"
  rudpcat -l 9000 | tar x               a pipe...
  tar c src | rudpcat far 9000          ...and its other end
  rudpcat ssh me@far                    a shell that outlives a bad link
  rudpcat tunnel me@far -D 1080         forward ports, or a SOCKS proxy
  rudpcat demo                          see it work, with no set-up`,
		Version:           version(),
		Args:              cobra.ArbitraryArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		SilenceErrors:     true,
		SilenceUsage:      true,

		SuggestionsMinimumDistance: 2,
	}
	root.RunE = a.action(func(ctx context.Context, args []string) error {
		if len(args) > 0 && !a.listen {
			if _, err := peer.DialAddress(args); err != nil {
				if like := root.SuggestionsFor(args[0]); len(like) > 0 {
					return usage.Errorf("%q is not a command or HOST:PORT; did you mean `rudpcat %s`?", args[0], like[0])
				}
			}
		}
		a.outlastOutages(root)
		return a.pipe(ctx, args)
	})
	root.SetVersionTemplate("rudpcat {{.Version}}\n")
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w (see `%s --help`)", err, cmd.CommandPath())
	})
	root.Flags().Bool("version", false, "print the version")
	a.addGlobalFlags(root)
	a.addListenFlags(root, "keep listening, and serve one peer at a time")
	a.addViaFlags(root)
	root.AddCommand(a.cpCommand(), a.sshCommand(), a.tunnelCommand(), a.sendCommand(), a.recvCommand(), a.perfCommand(), a.relayCommand(), a.demoCommand(),
		a.confineCommand(), a.manCommand(), a.keygenCommand(), a.algorithmsCommand(), a.farCommand(cp.ServerCommand, "cp", cp.Serve), a.farCommand(tunnel.ServerCommand, "tunnel", tunnel.ServeLogin),
		a.farCommand(shell.ServerCommand, "ssh", shell.Serve))
	return root
}

// needArgs checks the number of arguments, and shows the command's form if it
// is wrong. A negative most means any number.
func needArgs(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch stats := cmd.Flag("stats"); {
		case len(args) < least && stats.Changed: // which in rsync is a switch
			return usage.Errorf("--stats takes a FILE to write, and has taken %s; usage: rudpcat %s", text.Quote(stats.Value.String()), cmd.Use)
		case len(args) < least || most >= 0 && len(args) > most:
			return usage.Errorf("usage: rudpcat %s", cmd.Use)
		}
		return nil
	}
}

// farCommand is the hidden command that another starts through ssh.
func (a *app) farCommand(name, starter string, serve func(context.Context, io.Reader, io.Writer) error) *cobra.Command {
	return &cobra.Command{
		Use:    name,
		Short:  "The far end of `rudpcat " + starter + "`, which starts it through ssh",
		Hidden: true,
		Args:   needArgs(0, 0),
		RunE: a.action(func(ctx context.Context, _ []string) error {
			if serve(ctx, os.Stdin, os.Stdout) != nil {
				return errTold
			}
			return nil
		}),
	}
}
