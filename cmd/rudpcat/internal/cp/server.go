package cp

import (
	"context"
	"errors"
	"io"

	"example.com/rudp/cmd/rudpcat/internal/job"
	"example.com/rudp/cmd/rudpcat/internal/login"
	"example.com/rudp/cmd/rudpcat/internal/remote"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/transport"
)

// Serve is the far end of one attempt. in and out lead to the client, through ssh.
func Serve(ctx context.Context, in io.Reader, out io.Writer) error {
	return serve(ctx, in, out, func(r *Request) (*job.Job, error) { return r.job(remote.ExpandHome) })
}

func serve(ctx context.Context, in io.Reader, out io.Writer, newJob func(*Request) (*job.Job, error)) error {
	var req Request
	var j *job.Job
	near, err := login.Accept(ctx, in, out, ServerCommand, &req, func(*transport.Config) (err error) {
		j, err = newJob(&req)
		if err != nil {
			return err
		}
		// The transfer itself reports a source that is missing, and so gives the right exit code.
		if err := j.CheckSources(ctx); !errors.Is(err, transfer.ErrIncomplete) {
			return err
		}
		return nil
	})
	if err != nil {
		return err
	}
	defer near.Release()
	return j.Attempt(ctx, near.Conn)
}
