package relay

import "example.com/rudp/internal/udp"

// A way joins an end and the relay. Ways are comparable.
type way struct {
	udp udp.Path
	tcp carrier // nil for UDP
	// link is the index of the end's socket.
	link int
}

// A carrier is a TCP connection that takes datagrams. It never blocks, and loses
// what it has no room for.
type carrier interface {
	carry(data []byte, sizes []int)
}
