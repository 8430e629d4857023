package job

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/apptest"
	"example.com/rudp/internal/proto/secure"
	"example.com/rudp/transport"
)

func TestAPeerThatMissesTheHandshakeIsNotTakenForAPipe(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := &transport.Config{TLS: apptest.Must(secure.RandomKeyConfig(make([]byte, 32))), EarlyData: true, HandshakeTimeout: time.Minute}
		cfg.TLS.ClientSessionCache = tls.NewLRUClientSessionCache(1)
		dial := func(over net.Conn) *transport.Conn {
			socket := transport.StreamSocket(over, "ssh")
			endpoint := apptest.Must(transport.NewEndpoint(socket, cfg))
			t.Cleanup(func() { endpoint.Close() })
			return apptest.Must(endpoint.Dial(t.Context(), socket.LocalAddr()))
		}
		near, far := net.Pipe()
		server := apptest.Must(transport.NewEndpoint(transport.StreamSocket(far, "ssh"), cfg))
		defer server.Close()
		defer apptest.Must(server.Listen()).Close()
		apptest.Must(dial(near).Ping(t.Context())) // brings a ticket

		near, deaf := net.Pipe()
		go io.Copy(io.Discard, deaf)
		conn := dial(near)
		l := &link{conn: conn, in: conn, timeout: time.Second}
		if _, err := l.Read(make([]byte, 1)); !errors.Is(err, transport.ErrHandshakeTimeout) {
			t.Errorf("got %v", err)
		}
	})
}
