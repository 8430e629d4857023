// Package cp holds the two ends of `rudpcat cp`: the client, and the server that
// the client starts through ssh.
package cp

import (
	"context"
	"errors"
	"net"

	"example.com/rudp/cmd/rudpcat/internal/job"
	"example.com/rudp/cmd/rudpcat/internal/login"
	"example.com/rudp/cmd/rudpcat/internal/remote"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/filter"
	"example.com/rudp/cmd/rudpcat/internal/transfer/send"
	"example.com/rudp/transport"
)

// A Client is the end of a copy at which the user is.
type Client struct {
	login.Client
	Job *job.Job

	request Request
}

// Run copies what SetPaths named.
func (c *Client) Run(ctx context.Context, cfg *transport.Config) error {
	if err := c.Job.CheckSources(ctx); err != nil {
		return err
	}
	c.Job.OwnsPeer = true
	c.Job.Bet = login.EarlyBytes
	if c.Job.Retry > 0 {
		c.SSH.LoginTimeout = remote.MaxPromptTime
	}
	c.SSH.Subcommand = ServerCommand
	return c.Job.Conclude(c.Job.Persist(ctx, func() error { return c.attempt(ctx, cfg) }))
}

// attempt logs in and runs the transfer once.
func (c *Client) attempt(ctx context.Context, cfg *transport.Config) error {
	stopReading := c.prefetch(ctx)
	defer stopReading()
	c.request.Options = c.farOptions()
	far, err := c.Connect(ctx, &c.request, cfg)
	if err != nil {
		return err
	}
	stopReading()
	err = c.Job.Attempt(ctx, far.Conn)
	if job.RanToEnd(err) {
		far.Abandon()
		return err
	}
	far.Release()
	if cause := far.Lost(); cause != nil && errors.Is(err, net.ErrClosed) {
		return &transfer.StreamError{Err: cause}
	}
	return login.Explain(err)
}

// farOptions returns the job's options, less the lists that the far side has no use for.
func (c *Client) farOptions() transfer.Options {
	o := c.Job.Options
	if c.Job.IsSender() {
		o.Names = nil
		if o.Flags&transfer.Delete == 0 {
			o.Filter = filter.Rules{}
		}
	}
	return o
}

// prefetch reads ahead until it is stopped, before the first attempt only: a later
// one resumes somewhere else.
func (c *Client) prefetch(ctx context.Context) context.CancelFunc {
	ctx, stop := context.WithCancel(ctx)
	if c.Job.Attempts() == 0 {
		go send.Prefetch(ctx, c.Job.Sources, c.Job.SendOptions())
	}
	return stop
}
