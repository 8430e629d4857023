package transport

import (
	"context"
	"io"
	"net"
	"time"
)

// AsTCP returns c for code that was written for TCP, such as net/http and gRPC.
// The result differs from c in three ways:
//
//   - Close returns at once, and what was written is delivered in the background,
//     within [Config.Linger]. [Endpoint.Close] and [Listener.Shutdown] wait for that, and report a loss.
//   - It has no ConnectionState method, so net/http does not take it for TLS, and
//     speaks HTTP/2 where that is allowed without. [ConnOf] gives c back.
//   - Its addresses are [*net.TCPAddr]s.
//
// Like a [*net.TCPConn], it also has CloseWrite, ReadFrom and WriteTo.
func (c *Conn) AsTCP() net.Conn { return tcpConn{c} }

// AsTCP returns a listener that accepts what [Conn.AsTCP] returns. Closing either
// listener closes both.
func (l *Listener) AsTCP() net.Listener { return tcpListener{l} }

// ConnOf returns the Conn that conn is, or that it stands for after AsTCP. It
// looks inside wrappers that have a NetConn method, as [crypto/tls.Conn] has.
func ConnOf(conn net.Conn) (*Conn, bool) {
	switch c := conn.(type) {
	case *Conn:
		return c, true
	case tcpConn:
		return c.conn, true
	case wrapperConn:
		return ConnOf(c.NetConn())
	}
	return nil, false
}

// A wrapperConn gives access to the connection inside it.
type wrapperConn interface{ NetConn() net.Conn }

type tcpConn struct{ conn *Conn }

func (t tcpConn) Read(p []byte) (int, error)          { return t.conn.Read(p) }
func (t tcpConn) Write(p []byte) (int, error)         { return t.conn.Write(p) }
func (t tcpConn) ReadFrom(r io.Reader) (int64, error) { return t.conn.ReadFrom(r) }
func (t tcpConn) WriteTo(w io.Writer) (int64, error)  { return t.conn.WriteTo(w) }
func (t tcpConn) CloseWrite() error                   { return t.conn.CloseWrite() }
func (t tcpConn) LocalAddr() net.Addr                 { return tcpAddr(t.conn.LocalAddr()) }
func (t tcpConn) RemoteAddr() net.Addr                { return tcpAddr(t.conn.RemoteAddr()) }
func (t tcpConn) SetDeadline(d time.Time) error       { return t.conn.SetDeadline(d) }
func (t tcpConn) SetReadDeadline(d time.Time) error   { return t.conn.SetReadDeadline(d) }
func (t tcpConn) SetWriteDeadline(d time.Time) error  { return t.conn.SetWriteDeadline(d) }

func (t tcpConn) Close() error {
	_, err := t.conn.beginClose(t.conn.core.Close)
	t.conn.mu.Lock()
	defer t.conn.mu.Unlock()
	t.conn.closedAsTCP = true
	t.conn.unwatch()
	return err
}

type tcpListener struct{ listener *Listener }

func (t tcpListener) Close() error   { return t.listener.Close() }
func (t tcpListener) Addr() net.Addr { return tcpAddr(t.listener.Addr()) }

func (t tcpListener) Accept() (net.Conn, error) {
	c, err := t.listener.AcceptConn(context.Background())
	if err != nil {
		return nil, err
	}
	return c.AsTCP(), nil
}

func tcpAddr(addr net.Addr) net.Addr {
	if udpAddr, ok := addr.(*net.UDPAddr); ok {
		return (*net.TCPAddr)(udpAddr)
	}
	return addr
}
