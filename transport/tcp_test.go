package transport

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"testing"
	"testing/synctest"
	"time"
)

func TestHTTPServerStopsAtOnceWithAVanishedClient(t *testing.T) {
	for _, version := range []int{1, 2} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, path(0, 10*ms, 0, 1), testConfig(), testConfig())
			var protocols http.Protocols
			protocols.SetHTTP1(version == 1)
			protocols.SetUnencryptedHTTP2(version == 2)
			server := &http.Server{Protocols: &protocols, Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, "hello") })}
			go server.Serve(r.listener.AsTCP())
			client := &http.Transport{Protocols: &protocols, DialContext: func(context.Context, string, string) (net.Conn, error) {
				return r.dial().AsTCP(), nil
			}}
			defer client.CloseIdleConnections()
			response := must((&http.Client{Transport: client, Timeout: time.Second}).Get("http://server/"))
			if body := must(io.ReadAll(response.Body)); string(body) != "hello" || response.ProtoMajor != version {
				t.Errorf("%s: %q", response.Proto, body)
			}
			r.cut()
			if took, err := timed(server.Close); took > 0 || err != nil {
				t.Errorf("HTTP/%d: Close took %v: %v", version, took, err)
			}
		})
	}
}

func TestAsTCPLooksLikeTCP(t *testing.T) {
	onPair(t, func(t *testing.T, r *rig, client, _ *Conn) {
		tcp := client.AsTCP()
		for _, addr := range []net.Addr{tcp.RemoteAddr(), r.listener.AsTCP().Addr()} {
			if a, ok := addr.(*net.TCPAddr); !ok || a.String() != r.listener.Addr().String() {
				t.Errorf("the listener's address is %#v", addr)
			}
		}
		type halfCloser interface{ CloseWrite() error }
		if _, ok := tcp.(halfCloser); !ok {
			t.Error("there is no CloseWrite")
		}
		for _, wrapped := range []net.Conn{client, tcp, tls.Client(tcp, nil)} {
			if c, ok := ConnOf(wrapped); !ok || c != client {
				t.Errorf("ConnOf(%T) = %p, %v", wrapped, c, ok)
			}
		}
		if _, ok := ConnOf(new(net.TCPConn)); ok {
			t.Error("ConnOf took a TCP connection for its own")
		}
	})
}
