package main

import (
	"cmp"
	"context"
	"errors"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/remote"
	"example.com/rudp/cmd/rudpcat/internal/shell"
)

// sshProgram is the name under which this program is `rudpcat ssh`, for callers that take one word.
const sshProgram = "rudpcat-ssh"

// sshArguments returns those of `rudpcat ssh`, if that is what was asked for.
func sshArguments(program string, args []string) (_ []string, isSSH bool) {
	if strings.EqualFold(strings.TrimSuffix(filepath.Base(program), ".exe"), sshProgram) {
		return args, true
	}
	if len(args) > 0 && args[0] == "ssh" {
		return args[1:], true
	}
	return nil, false
}

// sshCommand holds the help and the long options. ssh's own letters mean other things
// to the rest of rudpcat, so runSSH reads the command line.
func (a *app) sshCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ssh [flags] [ssh's options] [user@]host [command]",
		Short: "Run a shell or a command as ssh does, and outlive a bad link",
		Long: `Run a shell or a command on another machine, with ssh's options, configuration and
exit status. Your own ssh logs in, and the session then moves to UDP. It outlives a
new address, a sleep or an outage: a day with a terminal, and an hour without.

If the other machine has no rudpcat, or an option asks for what rudpcat lacks, plain
ssh does the job. So it does for the hosts in $` + shell.PlainHostsVariable + `. Every option
of one letter is ssh's, and all that follows the command is the command's. Under the
name ` + sshProgram + ` this is a program of its own.`,
		Example: `  rudpcat ssh --install me@far
  rudpcat ssh -L 8000:localhost:80 far tmux attach
  rsync -e 'rudpcat ssh' -a tree/ far:tree
  GIT_SSH_COMMAND='rudpcat ssh' git clone far:repo
  scp -S rudpcat-ssh disk.img far:`,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(*cobra.Command, []string) error {
			return errors.New("ssh must be the first word: put the options after it")
		},
	}
	a.sshFlags = addLoginFlagsWith(cmd, "")
	return cmd
}

// runSSH returns the far command's exit status, or ssh's own for any failure.
func (a *app) runSSH(root *cobra.Command, args []string) int {
	status, err := a.ssh(root, args)
	if err == nil {
		return status
	}
	if !errors.Is(err, peer.ErrInterrupted) {
		a.console.Warn("%s", strings.ReplaceAll(peer.Describe(err), "\n", " "))
	}
	return remote.ExitSSHFailed
}

func (a *app) ssh(root *cobra.Command, args []string) (status int, err error) {
	cmd, _, err := root.Find([]string{"ssh"})
	if err != nil {
		return 0, err
	}
	cmd.InitDefaultHelpFlag()
	arguments := shell.ParseArguments(args, func(name string) bool {
		flag := cmd.Flag(name)
		return flag != nil && flag.NoOptDefVal == ""
	})
	if err := checkFlagValues(root, append([]string{"ssh"}, arguments.Own...)); err != nil {
		return 0, err
	}
	if err := cmd.ParseFlags(arguments.Own); err != nil {
		return 0, cmd.FlagErrorFunc()(cmd, err)
	}
	if cmd.Flags().Changed("help") {
		for _, name := range []string{"code", "code-file", "quiet", "ipv4", "ipv6"} { // it has no code, and the letters are ssh's
			cmd.Flag(name).Hidden = true
		}
		return 0, cmd.Help()
	}
	if !cmd.Flags().Changed("timeout") {
		a.timeout = 0 // the session chooses
	}
	if err := cmp.Or(a.checkLinks(), a.checkRecordFiles(cmd, nil)); err != nil {
		return 0, err
	}
	c := &shell.Client{StatsPath: a.statsPath, TracePath: a.tracePath, Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr, EndOutput: endOutput}
	c.Login, err = a.loginClient(a.sshFlags)
	if err != nil {
		return 0, err
	}
	ctx, cancel := context.WithCancelCause(interruptible())
	defer cancel(nil)
	quit := make(chan os.Signal, 1)
	signal.Notify(quit, syscall.SIGQUIT) // by default that would leave the terminal raw
	go func() {
		<-quit
		cancel(peer.ErrInterrupted)
	}()
	return c.Run(ctx, arguments)
}
