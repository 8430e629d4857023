// Echo sends a message to a server on loopback, and prints the reply.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"

	"example.com/rudp/transport"
)

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	// Both ends make their key from the same secret.
	key, err := transport.SharedKey(transport.NewCode())
	if err != nil {
		return err
	}
	config := &transport.Config{TLS: key}

	listener, err := transport.Listen("127.0.0.1:0", config)
	if err != nil {
		return err
	}
	defer listener.Close()
	go serve(listener)

	conn, err := transport.Dial(context.Background(), listener.Addr().String(), config)
	if err != nil {
		return err
	}
	defer conn.Close()
	if _, err := io.WriteString(conn, "hello, rudp"); err != nil {
		return err
	}
	if err := conn.CloseWrite(); err != nil { // the server now reads io.EOF
		return err
	}
	reply, err := io.ReadAll(conn)
	if err != nil {
		return err
	}
	fmt.Printf("%s\n", reply)
	return nil
}

func serve(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return // the listener is closed
		}
		go func() {
			defer conn.Close()
			if _, err := io.Copy(conn, conn); err != nil {
				log.Print(err)
			}
		}()
	}
}
