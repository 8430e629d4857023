package login

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/local"
	"example.com/rudp/cmd/rudpcat/internal/remote"
	"example.com/rudp/transport"
)

// A bridge is the far command of a later log-in. It connects to the first command, says one
// of these and the near end's address (16 bytes), and then only copies sealed packets.
const (
	arrived  = 'A'
	moved    = 'M' // further addresses follow, and no packets
	departed = 'D' // on a connection of its own, when the near end has left the bridge's ssh, or is known to be gone
)

const (
	// maxBridges are kept, as one whose link has died may linger for hours.
	maxBridges = 4
	// sshdExit is ample for an sshd that is exiting to close all of a command's files.
	sshdExit = time.Second
)

// errBridged is the outcome of a far command that only carried a log-in to an earlier one.
var errBridged = errors.New("the rejoined session has ended")

func sessionID(key []byte) remote.SessionID {
	sum := sha256.Sum256(key)
	return remote.SessionID(sum[:])
}

// nearEndHasLeft is called at the end of ssh's input. It tells a near end that has exited
// or been killed, and need not be waited for, from an ssh connection that was lost, as
// when sshd's keep-alives go unanswered. Only the first leaves standard error open.
func nearEndHasLeft() bool {
	time.Sleep(sshdExit)
	_, err := os.Stderr.WriteString("\n")
	return err == nil
}

func dialEarlier(id remote.SessionID, news byte) (net.Conn, error) {
	earlier, err := local.Dial(id.String())
	if err == nil {
		address := sshClient().As16()
		earlier.Write(append([]byte{news}, address[:]...)) // a failure shows in the next read
	}
	return earlier, err
}

func tellDeparted(id remote.SessionID) {
	if notice, err := dialEarlier(id, departed); err == nil {
		notice.Close()
	}
}

// tellMoved has the earlier command probe the near end's new addresses, which opens its firewall to them.
func tellMoved(ssh *remote.Server, id remote.SessionID, ips []netip.Addr) error {
	earlier, err := dialEarlier(id, moved)
	if err == nil {
		for _, ip := range ips {
			address := ip.As16()
			earlier.Write(address[:]) // the near end logs in again after a failure
		}
		earlier.Close()
	}
	ssh.Reply(remote.Reply{Machine: thisMachine(), Gone: err != nil})
	return cmp.Or(err, errBridged)
}

func readAddresses(r io.Reader) (ips []netip.Addr) {
	for address := [16]byte{}; len(ips) < maxAddresses; ips = append(ips, netip.AddrFrom16(address)) {
		if _, err := io.ReadFull(r, address[:]); err != nil {
			break
		}
	}
	return ips
}

func bridge(ssh *remote.Server, id remote.SessionID) error {
	earlier, err := dialEarlier(id, arrived)
	ssh.Reply(remote.Reply{Machine: thisMachine(), Gone: err != nil}) // a failure shows in the copy
	if err != nil {
		return err
	}
	defer earlier.Close()
	inputEnded := make(chan struct{})
	go func() {
		io.Copy(earlier, ssh.Stdio())
		close(inputEnded)
		earlier.Close()
	}()
	if _, err := io.Copy(ssh.Stdio(), earlier); err == nil { // the earlier command has let it go
		return errBridged
	}
	<-inputEnded
	if nearEndHasLeft() {
		tellDeparted(id)
	}
	return errBridged
}

// serveBridges starts when the handshake has finished. That passes only over the first ssh, so
// an earlier bridge could carry nothing, and the near end would log in again and again.
func (f *Far) serveBridges() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() {
		if f.WaitHandshake(ctx) == nil {
			stop, _ := local.Serve(sessionID(f.request.Key).String(), f.serveBridge) // the connection works without
			defer stop()
			<-ctx.Done()
		}
	})
	return func() {
		cancel()
		serving.Wait()
	}
}

// serveBridge only adds a socket. The near end opens a path over it, if it still wants one.
func (f *Far) serveBridge(conn net.Conn) {
	var start [1 + 16]byte
	if _, err := io.ReadFull(conn, start[:]); err != nil || start[0] != arrived {
		if start[0] == moved {
			f.see(readAddresses(io.MultiReader(bytes.NewReader(start[1:]), conn))...)
		}
		conn.Close()
		if start[0] == departed {
			f.abortUnlessHeard()
		}
		return
	}
	socket := transport.StreamSocket(conn, sshName)
	if f.endpoint.AddSocket(socket) != nil {
		socket.Close()
		return
	}
	f.see(netip.AddrFrom16([16]byte(start[1:])))
	f.mu.Lock()
	defer f.mu.Unlock()
	f.bridges = append(f.bridges, socket)
	if len(f.bridges) > maxBridges {
		f.bridges[0].Close()
		f.bridges = f.bridges[1:]
	}
}
