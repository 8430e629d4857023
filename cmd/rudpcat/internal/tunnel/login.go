package tunnel

import (
	"context"
	"io"
	"sync"

	"example.com/rudp/cmd/rudpcat/internal/login"
	"example.com/rudp/cmd/rudpcat/internal/remote"
	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/transport"
)

// ServerCommand is the hidden command that ssh starts on the other machine.
const ServerCommand = "tunnel-server"

// Logins makes a tunnel's connections by logging in with ssh. End it with Close.
type Logins struct {
	login.Client
	// Command is the far subcommand, which calls ServeLogin or ServeWork.
	Command string
	Config  *transport.Config

	latest  *login.Conn
	running sync.WaitGroup
}

// Connect starts a far end, which lives as long as the connection.
func (l *Logins) Connect(ctx context.Context) (*transport.Conn, error) {
	l.SSH.Subcommand, l.SSH.LoginTimeout = l.Command, remote.MaxPromptTime
	far, err := l.Client.Connect(ctx, new(remote.Request), l.Config)
	if err != nil {
		return nil, err
	}
	l.latest = far
	l.running.Go(func() {
		<-far.Done()
		far.Release()
	})
	return far.Conn, nil
}

// Close waits for each ssh to end, once its connection has.
func (l *Logins) Close() { l.running.Wait() }

// Abandon may take the place of Close, as in [login.Conn.Abandon]. With finished, the far end is known to be ending.
func (l *Logins) Abandon(finished bool) {
	if l.latest == nil {
		return
	}
	if finished {
		l.latest.Unmark()
	}
	l.latest.Abandon()
}

// ServeLogin is the far end of Logins.Connect. in and out lead to the client, through ssh.
func ServeLogin(ctx context.Context, in io.Reader, out io.Writer) error {
	return ServeWork(ctx, in, out, ServerCommand, nil)
}

// ServeWork is ServeLogin for another subcommand, which runs work beside the forwards.
func ServeWork(ctx context.Context, in io.Reader, out io.Writer, command string, work WorkFunc) error {
	near, err := login.Accept(ctx, in, out, command, new(remote.Request), func(cfg *transport.Config) error {
		Tune(cfg)
		return nil
	})
	if err != nil {
		return err
	}
	defer near.Release()
	// The client tells the user what matters.
	s := &Server{Reporter: &report.Reporter{Console: report.Silent{}}, Dial: Anywhere, Listen: Anywhere, Work: work}
	return s.Run(ctx, near.Conn)
}
