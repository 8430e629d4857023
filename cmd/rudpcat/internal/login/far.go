package login

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/local"
	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/remote"
	"example.com/rudp/transport"
)

// answerTime is how long a near end that may be gone has to answer a ping.
const answerTime = 5 * time.Second

var errNearEndGone = errors.New("the other end is gone")

// A Far is the far command's end of a log-in. Call Release when its work is over.
type Far struct {
	*transport.Conn

	request  *remote.Request
	endpoint *transport.Endpoint
	links    []link
	finder   *finder // nil without UDP
	cleanUps []func()

	mu      sync.Mutex
	bridges []net.PacketConn // the latest
}

// Accept greets as the far subcommand of that name, reads the request from ssh into req, and
// waits for the near end's connection. First it calls prepare, which may adjust the settings or
// refuse the request. The near end is told of any failure, so the caller should print nothing.
// A request to rejoin an earlier command is served here, and then gives an error.
func Accept(ctx context.Context, in io.Reader, out io.Writer, command string, req remote.Message, prepare func(*transport.Config) error) (*Far, error) {
	ssh := remote.NewServer(in, out)
	f := &Far{request: req.Common()}
	err := ssh.Request(command, req, maxWait)
	if err == nil && f.request.Rejoin && f.request.UDP == remote.UDPRequired {
		return nil, tellMoved(ssh, sessionID(f.request.Key), f.request.Addresses)
	} else if err == nil && f.request.Rejoin {
		return nil, bridge(ssh, sessionID(f.request.Key))
	}
	var cfg *transport.Config
	if err == nil {
		cfg, err = f.config(prepare)
	}
	if err != nil {
		ssh.Reply(remote.Reply{Error: peer.Describe(err)})
		return nil, err
	}
	for _, id := range f.request.Abandoned {
		tellDeparted(id)
	}
	reply := remote.Reply{Machine: thisMachine()}
	if err := f.openLink(ctx); err != nil {
		reply.UDPError = "the other machine " + err.Error()
	} else if len(f.links) > 0 {
		reply.Port = portOf(f.links[0])
	}
	ssh.Reply(reply) // a failure shows in the handshake
	if err := f.accept(ctx, ssh, cfg); err != nil {
		f.Release()
		return nil, err
	}
	return f, nil
}

func (f *Far) config(prepare func(*transport.Config) error) (*transport.Config, error) {
	f.request.Timeout = cmp.Or(f.request.Timeout, peer.DefaultTimeout)
	cfg, err := f.request.Config()
	if err != nil {
		return nil, err
	}
	if err := prepare(cfg); err != nil {
		return nil, err
	}
	return withKey(cfg, f.request.Key)
}

func thisMachine() remote.Machine {
	name, _ := os.Hostname() // the address alone may do
	return remote.Machine{Name: name, Address: peer.SSHServerAddress()}
}

// sshClient returns the address that this session's ssh came from, if that is known.
func sshClient() netip.Addr {
	client, _, _ := strings.Cut(os.Getenv("SSH_CONNECTION"), " ")
	ip, _ := netip.ParseAddr(client)
	return ip
}

func portClaim(port uint16) string { return fmt.Sprint("port-", port) }

// openLink takes the first free port. If there is none, it asks the user's other sessions for theirs.
func (f *Far) openLink(ctx context.Context) error {
	ports := remote.Ports{First: f.request.FirstPort, Last: f.request.LastPort}
	if f.request.UDP == remote.UDPOff || f.listen(ports) == nil {
		return nil
	}
	var challenges sync.WaitGroup
	for port := int(ports.First); port <= int(ports.Last); port++ {
		challenges.Go(func() { local.Challenge(ctx, portClaim(uint16(port))) })
	}
	challenges.Wait()
	return f.listen(ports)
}

func (f *Far) listen(ports remote.Ports) error {
	for port := ports.First; ; port++ {
		socket, err := f.request.Family.ListenUDP(peer.JoinAddress("", port))
		if err == nil {
			f.links = []link{{Socket: socket}}
			return nil
		}
		if port >= ports.Last {
			return fmt.Errorf("cannot listen on UDP port %s: %s", cmp.Or(ports.String(), "0"), peer.Describe(err))
		}
	}
}

func (f *Far) accept(ctx context.Context, ssh *remote.Server, cfg *transport.Config) (err error) {
	first := &firstLogin{ReadWriter: ssh.Stdio(), ended: make(chan struct{})}
	f.endpoint, err = transport.NewEndpoint(transport.StreamSocket(first, sshName), cfg)
	if err != nil {
		return err
	}
	listener, err := f.endpoint.Listen()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, maxWait, errors.New("the peer did not connect"))
	defer cancel()
	f.Conn, err = peer.Accept(ctx, listener)
	if err != nil {
		return err
	}
	listener.Close()
	go func() {
		<-first.ended
		if f.justHeardOverUDP() || nearEndHasLeft() {
			f.abortUnlessHeard()
		}
	}()
	if len(f.links) > 0 {
		f.findPaths()
	}
	f.cleanUps = append(f.cleanUps, f.serveBridges())
	if f.request.UDP == remote.UDPRequired && !leaveSSH(ctx, f.Conn, maxWait) {
		return errNearEndGone
	}
	return nil
}

func (f *Far) findPaths() {
	f.finder = newFinder(f.Conn, f.links, f.request.Family)
	f.see(sshClient())
	go f.finder.watchRoutes(f.Context())
	if f.request.FirstPort == 0 {
		return
	}
	f.cleanUps = append(f.cleanUps, local.Hold(portClaim(portOf(f.links[0])), f.yieldPort))
}

// yieldPort gives the port up if the near end is silent. One that was only asleep can still come back through ssh.
func (f *Far) yieldPort() (yielded bool) {
	if peer.Answers(context.Background(), f.Conn, answerTime) {
		return false
	}
	closeLinks(f.links)
	if f.request.UDP == remote.UDPRequired {
		f.Abort(peer.ResetBroken, errNearEndGone.Error())
	}
	return true
}

func (f *Far) see(client ...netip.Addr) {
	if f.finder != nil {
		f.finder.see(client, f.request.Port)
	}
}

// justHeardOverUDP shows, at the end of ssh, that no outage has caused that. If UDP then
// stops too, both programs of the near end have been killed.
func (f *Far) justHeardOverUDP() bool {
	const shorterThanAnyKeepAlive = 1500 * time.Millisecond
	return slices.ContainsFunc(f.Paths(), func(p transport.Path) bool {
		return overUDP(p) && p.State != transport.PathProbing && p.Silence < shorterThanAnyKeepAlive
	})
}

// abortUnlessHeard spares a near end that has only left one ssh for another.
func (f *Far) abortUnlessHeard() {
	if !peer.Answers(context.Background(), f.Conn, answerTime) {
		f.Abort(peer.ResetBroken, errNearEndGone.Error())
	}
}

// Release lets the connection's last words leave, and frees its port.
func (f *Far) Release() {
	for _, cleanUp := range f.cleanUps {
		cleanUp()
	}
	if f.endpoint != nil {
		f.endpoint.Close()
	}
	closeLinks(f.links)
}

// A firstLogin is the far command's own input and output, which its exit closes.
type firstLogin struct {
	io.ReadWriter
	ended chan struct{}
}

func (l *firstLogin) Close() error { return nil }

// Read is not called again after a failure.
func (l *firstLogin) Read(p []byte) (int, error) {
	n, err := l.ReadWriter.Read(p)
	if err != nil {
		close(l.ended)
	}
	return n, err
}
