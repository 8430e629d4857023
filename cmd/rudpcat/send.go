package main

import (
	"context"

	"github.com/spf13/cobra"

	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"
	"example.com/rudp/cmd/rudpcat/internal/usage"
)

func (a *app) sendCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "send {HOST:PORT | --via RELAY} PATH...",
		Short: "Send files and trees to `rudpcat recv`",
		Long: `Send files and trees to "rudpcat recv". Each PATH arrives under its own last name.
Running the same command again resumes. It succeeds only when the receiver has
said that everything is in place.`,
		Example: `  RUDPCAT_CODE=... rudpcat send far:9000 disk.img photos
  rudpcat send far:9000 src --exclude '*.o' --retry 8h --code-file code
  rudpcat send --via hub:7000 photos`,
		Args: a.needAddressAnd(1, -1),
	}
	files := addCopyFlags(cmd)
	a.addRetryFlag(cmd)
	a.addViaFlags(cmd)
	cmd.RunE = a.action(func(ctx context.Context, args []string) error { return a.send(ctx, files, args) })
	return cmd
}

func (a *app) send(ctx context.Context, files *copyFlags, args []string) error {
	address, paths := a.cutAddress(args)
	j, err := a.newJob(files, paths)
	if err != nil {
		return err
	}
	for _, path := range paths {
		if path == "" {
			return usage.Errorf("a path is empty")
		}
		j.Sources = append(j.Sources, walk.Named(path))
	}
	connect, cfg, err := a.dialer(address, "recv %s")
	if err != nil {
		return err
	}
	return j.SendTo(ctx, connect, cfg)
}
