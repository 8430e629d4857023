// Yamux carries many streams on one rudp connection, with one handshake and one
// congestion window for them all.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"

	"github.com/hashicorp/yamux"
	"golang.org/x/sync/errgroup"

	"example.com/rudp/transport"
)

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func yamuxConfig() *yamux.Config {
	config := yamux.DefaultConfig()
	config.EnableKeepAlive = false        // rudp has its own
	config.MaxStreamWindowSize = 16 << 20 // the default, 256 KiB, holds a stream to 21 Mbit/s at 100 ms
	config.LogOutput = io.Discard         // the streams report their own errors
	return config
}

func run() error {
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
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go serve(conn)
		}
	}()

	conn, err := transport.Dial(context.Background(), listener.Addr().String(), config)
	if err != nil {
		return err
	}
	defer conn.Close()
	session, err := yamux.Client(conn, yamuxConfig())
	if err != nil {
		return err
	}
	defer session.Close()

	replies := make([]string, 4)
	var group errgroup.Group
	for i := range replies {
		group.Go(func() (err error) {
			replies[i], err = upload(session, make([]byte, (i+1)*1_000_000))
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	for i, reply := range replies {
		fmt.Printf("stream %d: %s\n", i, reply)
	}
	return nil
}

// serve tells each stream how much it sent.
func serve(conn net.Conn) {
	defer conn.Close()
	session, err := yamux.Server(conn, yamuxConfig())
	if err != nil {
		log.Print(err)
		return
	}
	for {
		stream, err := session.Accept()
		if err != nil {
			return
		}
		go func() {
			defer stream.Close()
			if n, err := io.Copy(io.Discard, stream); err == nil {
				fmt.Fprintf(stream, "%d bytes arrived", n)
			}
		}()
	}
}

func upload(session *yamux.Session, data []byte) (string, error) {
	stream, err := session.Open()
	if err != nil {
		return "", err
	}
	if _, err := stream.Write(data); err != nil {
		return "", err
	}
	if err := stream.Close(); err != nil { // in yamux, this ends only our direction
		return "", err
	}
	reply, err := io.ReadAll(stream)
	return string(reply), err
}
