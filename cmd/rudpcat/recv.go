package main

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"example.com/rudp/cmd/rudpcat/internal/job"
	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/throttle"
	"example.com/rudp/cmd/rudpcat/internal/transfer/receive"
	"example.com/rudp/cmd/rudpcat/internal/usage"
	"example.com/rudp/units"
)

func (a *app) recvCommand() *cobra.Command {
	var consent receive.Options
	cmd := &cobra.Command{
		Use:   "recv {-l [HOST:]PORT | --via RELAY} [DIR]",
		Short: "Take one sender's files, then exit",
		Long: `Take the files of one "rudpcat send" into DIR, or the current directory, then
exit. A file appears under its name only when it is whole, hash-checked and
synced. Nothing is written outside DIR.`,
		Example: `  rudpcat recv -l 9000 inbox
  rudpcat recv -l 9000 -k --code-file code /srv/drop
  rudpcat recv --via hub:7000 inbox`,
		Args: a.needAddressAnd(0, 1),
	}
	cmd.RunE = a.action(func(ctx context.Context, args []string) error {
		a.outlastOutages(cmd)
		return a.recv(ctx, args, consent)
	})
	a.addListenFlags(cmd, "keep listening, and serve many senders at once")
	a.addViaFlags(cmd)
	f := cmd.Flags()
	f.BoolVar(&consent.Overwrite, "overwrite", false, "let a sender replace files, and write hidden ones in a home directory")
	f.BoolVar(&consent.AllowDelete, "allow-delete", false, "let a sender's --delete remove what its sources lack")
	f.BoolVar(&consent.AllowOwners, "allow-owners", false, "let a sender set owners, groups and set-id bits, and make devices")
	f.Var(&a.retry, "retry", "after a break, wait this long for the sender (default: as long as the sender retries)")
	return cmd
}

// recvArguments parts the address from the directory.
func (a *app) recvArguments(args []string) (address []string, dir string, err error) {
	args = append(args, ".")
	_, err = peer.ListenAddress(args[:1])
	switch {
	case a.via != "" && (!a.listen || err != nil):
		return nil, args[0], nil
	case !a.listen:
		return nil, "", usage.Errorf("usage: rudpcat recv -l [HOST:]PORT [DIR], or rudpcat recv --via RELAY [DIR]")
	case err == nil:
		return args[:1], args[1], nil
	}
	if _, swappedErr := peer.ListenAddress(args[1:2]); swappedErr != nil {
		return nil, "", err
	}
	return args[1:2], args[0], nil // recv DIR -l PORT
}

func (a *app) recv(ctx context.Context, args []string, consent receive.Options) error {
	address, dir, err := a.recvArguments(args)
	if err != nil {
		return err
	}
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return fmt.Errorf("%s is not a directory", text.Quote(dir))
	}
	ln, err := a.listener(ctx, address, "send %s PATH...", nil)
	if err != nil {
		return err
	}
	defer ln.Close()
	if err := receive.MakeDirectory(dir); err != nil {
		return err
	}
	service := &job.Service{
		Reporter: &a.Reporter, Dir: dir, Receive: consent,
		Timeout: time.Duration(a.timeout), Throttle: throttle.New(units.Rate(a.limit)), Retry: time.Duration(a.retry),
		Watched: a.console.terminal,
	}
	if a.keep {
		a.Info("receiving into %s", service.Where())
		return service.ServeMany(ctx, ln)
	}
	return service.ServeOne(ctx, ln)
}
