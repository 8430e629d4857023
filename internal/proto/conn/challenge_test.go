package conn

import (
	"testing"

	"example.com/rudp/internal/proto/packet"
)

// After a NAT has rebound, the server sends a challenge only for a packet of the client's.
func TestAChallengedEndPingsUntilItHearsMore(t *testing.T) {
	d := newDialogue(t)
	challenge := packet.Control{Challenge: 1}
	d.client.Receive(d.now, forge(d.server, packet.Segment{Flags: packet.HasOptions, Options: challenge.Options()}))
	d.want(d.send(d.client), 1, packet.HasOptions) // the response, which is lost
	pings := d.alone(d.client, seconds(5))
	d.want(pings, max(len(pings), 3), packet.Ping)

	d.client.Receive(d.now, forge(d.server, packet.Segment{}))
	d.want(d.alone(d.client, seconds(15)), 0, 0)
}
