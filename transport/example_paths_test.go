package transport_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/netip"

	"example.com/rudp/transport"
)

// A second socket stands for a second link, such as a phone's. When the first path goes, the
// connection carries on.
func ExampleConn_AddPath() {
	conn, peer := connect(transport.Config{})
	defer peer.Close()
	phone, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	id, err := conn.AddPath(transport.PathConfig{Socket: phone, Remote: conn.RemoteAddr(), Role: transport.PathStandby})
	if err != nil {
		log.Fatal(err)
	}
	if err := conn.RemovePath(0); err != nil {
		log.Fatal(err)
	}
	for changed := conn.PathsChanged(); conn.Paths()[0].ID != id; changed = conn.PathsChanged() {
		<-changed
	}
	path := conn.Paths()[0]
	fmt.Println(path.ID, path.Role, path.State)

	fmt.Fprint(conn, "still here")
	if err := conn.Close(); err != nil {
		log.Fatal(err)
	}
	text, err := io.ReadAll(peer)
	fmt.Println(string(text), err)
	// Output:
	// 1 standby active
	// still here <nil>
}

// The connection uses the Ethernet and the Wi-Fi at once, and the phone only when both fail.
func ExampleDialer() {
	key, err := transport.SharedKey("7kq2-m9xw-4hdt-c3vb")
	if err != nil {
		log.Fatal(err)
	}
	dialer := transport.Dialer{Links: []transport.Link{
		{Interface: "eth0", Role: transport.PathBonded},
		{Interface: "wlan0", Role: transport.PathBonded},
		{Interface: "usb0", Role: transport.PathStandby},
	}}
	conn, err := dialer.Dial(context.Background(), "far.example:9000", &transport.Config{TLS: key})
	if err != nil {
		log.Fatal(err)
	}
	defer conn.Close()
	for _, path := range conn.Paths() {
		fmt.Println(path.Local, path.Role, path.State)
	}
}

// The connection is offered a second socket's path to the peer, and takes it when the first path goes.
func ExampleConn_FindPaths() {
	conn, peer := connect(transport.Config{})
	defer peer.Close()
	defer conn.Close()
	spare, err := transport.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	remote := conn.RemoteAddr()
	conn.FindPaths(transport.Finder{Offer: func([]netip.AddrPort) ([]transport.PathConfig, []netip.AddrPort) {
		return []transport.PathConfig{{Socket: spare, Remote: remote}}, nil
	}})
	if err := conn.RemovePath(0); err != nil {
		log.Fatal(err)
	}
	_, err = conn.Ping(context.Background())
	fmt.Println(conn.LocalAddr().String() == spare.LocalAddr().String(), err)
	// Output: true <nil>
}

// A pipe stands for any reliable stream to the peer, such as ssh's standard input and output.
func ExampleStreamSocket() {
	key, err := transport.SharedKey(transport.NewCode())
	if err != nil {
		log.Fatal(err)
	}
	endpoint := func(stream io.ReadWriteCloser) *transport.Endpoint {
		e, err := transport.NewEndpoint(transport.StreamSocket(stream, "pipe"), &transport.Config{TLS: key})
		if err != nil {
			log.Fatal(err)
		}
		return e
	}
	left, right := net.Pipe()
	near, far := endpoint(left), endpoint(right)
	defer near.Close()
	defer far.Close()
	if _, err := far.Listen(); err != nil {
		log.Fatal(err)
	}

	conn, err := near.Dial(context.Background(), near.LocalAddr())
	if err != nil {
		log.Fatal(err)
	}
	path := conn.Paths()[0]
	fmt.Println(path.Remote, path.Role, path.State)
	// Output: pipe fallback active
}
