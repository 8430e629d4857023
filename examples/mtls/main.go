// Mtls authenticates both ends with certificates, and turns away a client whose
// certificate comes from another authority.
package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"

	"example.com/rudp/transport"
)

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	// A real program loads these with tls.LoadX509KeyPair and CertPool.AppendCertsFromPEM.
	certs, err := makeCertificates()
	if err != nil {
		return err
	}
	trusted := x509.NewCertPool()
	trusted.AddCert(certs.authority.Leaf)

	listener, err := transport.Listen("127.0.0.1:0", &transport.Config{TLS: &tls.Config{
		Certificates: []tls.Certificate{certs.server},
		ClientAuth:   tls.RequireAndVerifyClientCert,
		ClientCAs:    trusted,
	}})
	if err != nil {
		return err
	}
	defer listener.Close()
	go serve(listener)

	call := func(cert tls.Certificate) ([]byte, error) {
		conn, err := transport.Dial(context.Background(), listener.Addr().String(), &transport.Config{TLS: &tls.Config{
			Certificates: []tls.Certificate{cert},
			RootCAs:      trusted,
			ServerName:   "server.example",
		}})
		if err != nil {
			return nil, err
		}
		defer conn.Close()
		return io.ReadAll(conn)
	}

	greeting, err := call(certs.client)
	if err != nil {
		return err
	}
	fmt.Printf("%s\n", greeting)

	// In TLS 1.3 the server judges the client last, so a refusal may come from Read and not from Dial.
	_, err = call(certs.stranger)
	fmt.Println("stranger refused:", err != nil)
	return nil
}

// serve greets each client by the name in its certificate. It never sees one that failed the handshake.
func serve(listener *transport.Listener) {
	for {
		conn, err := listener.AcceptConn(context.Background())
		if err != nil {
			return
		}
		go func() {
			defer conn.Close()
			fmt.Fprintf(conn, "hello, %s", conn.ConnectionState().PeerCertificates[0].Subject.CommonName)
		}()
	}
}
