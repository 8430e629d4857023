// HTTP serves and fetches with net/http over rudp, and upgrades one request to a
// two-way stream, as WebSocket does.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"strings"

	"example.com/rudp/transport"
)

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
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
	mux := http.NewServeMux()
	mux.HandleFunc("GET /hello", func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, "hello over rudp") })
	mux.HandleFunc("GET /shout", shout)
	server := &http.Server{Handler: mux}
	defer server.Close()
	go server.Serve(listener)

	// The scheme is http because rudp has already encrypted the connection.
	base := "http://" + listener.Addr().String()
	client := &http.Client{Transport: &http.Transport{
		DialContext: func(ctx context.Context, _, addr string) (net.Conn, error) {
			conn, err := transport.Dial(ctx, addr, config)
			if err != nil {
				return nil, err // a nil *Conn would not be a nil net.Conn
			}
			return conn, nil
		},
	}}
	defer client.CloseIdleConnections()
	if err := get(client, base+"/hello"); err != nil {
		return err
	}
	return upgrade(client, base+"/shout")
}

// shout takes over the connection, and answers one line in capitals.
func shout(w http.ResponseWriter, _ *http.Request) {
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	defer conn.Close()
	io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: shout\r\n\r\n")
	if line, err := buffered.ReadString('\n'); err == nil {
		io.WriteString(conn, strings.ToUpper(line))
	}
}

func get(client *http.Client, url string) error {
	response, err := client.Get(url)
	if err != nil {
		return err
	}
	return show(response)
}

func upgrade(client *http.Client, url string) error {
	request, err := http.NewRequest(http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	request.Header.Set("Connection", "Upgrade")
	request.Header.Set("Upgrade", "shout")
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	if stream, upgraded := response.Body.(io.Writer); upgraded {
		if _, err := io.WriteString(stream, "still there?\n"); err != nil {
			return err
		}
	}
	return show(response)
}

func show(response *http.Response) error {
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return err
	}
	fmt.Printf("%s: %q\n", response.Status, body)
	return nil
}
