package packet

import (
	"bytes"
	"encoding/hex"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"example.com/rudp/wire"
)

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		panic(err)
	}
	return b
}

// The bytes below are written out from docs/design/protocol.md.
var (
	idA, idB = ConnID{1, 2, 3, 4, 5, 6, 7, 8}, ConnID{0xa, 0xb, 0xc, 0xd, 0xe, 0xf, 0x10, 0x11}

	exampleHeaders = map[string]Header{
		"40 0102030405060708 00000009":                                   {Type: Stream, Destination: idA, Order: 9},
		"41 0102030405060708 00000009":                                   {Type: Early, Destination: idA, Order: 9},
		"83 0102030405060708 00000004 00000002 0a0b0c0d0e0f1011":         {Ticket, idA, 4, 2, idB, nil},
		"80 0102030405060708 00000002 00000002 0a0b0c0d0e0f1011 02 beef": {Initial, idA, 2, 2, idB, []byte{0xbe, 0xef}},
		"81 0102030405060708 00000003 00000002 0a0b0c0d0e0f1011":         {Handshake, idA, 3, 2, idB, nil},
		"82 0102030405060708 00000000 00000002 0a0b0c0d0e0f1011 01 77":   {Retry, idA, 0, 2, idB, []byte{0x77}},
	}
	exampleSegment = unhex(`3f fffffffe
		00000010 00080000 00000041 000003e8 07 02 02  00000008 0000000c  00000020 00000030  ffffffffffffff7f 0000000000000003
		000b 81 0008 1122334455667788  686921`)
	exampleParameters = unhex(`81 000c 00000002 0102030405060708  82 0006 00080000 230c  83 0006 01 03 00030d40
		86 0004 00007530  04 0010 01000000000000000000000000000000  84 0005 00000064 03  85 0000`)
	exampleFlight = unhex("05 00000005 00000064 000004e2 00000400 00000010 00000020 0002 abcd")
	exampleReset  = unhex("82 0008 0000000000000009  04 0010 02000000000000000000000000000000  83 0006 00000007 6e6f")
)

func same[T any](t *testing.T, got T, err error, want T, encoded, recorded []byte) {
	t.Helper()
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("decoded %+v, %v\nwant    %+v", got, err, want)
	}
	if !bytes.Equal(encoded, recorded) {
		t.Errorf("encoded %x\nwant    %x", encoded, recorded)
	}
}

func TestWireFormat(t *testing.T) {
	for text, want := range exampleHeaders {
		var got Header
		n, err := got.Parse(append(unhex(text), "body"...))
		same(t, got, err, want, want.Append(nil), unhex(text)[:n])
	}

	var segment Segment
	err := segment.Parse(exampleSegment, Anchors{Received: 1 << 32, Sent: 1 << 32, Order: 70})
	want := Segment{
		Flags: FIN | HasAck | HasOptions | Ping | NoMore | Settled, Seq: 1<<32 - 2,
		Ack: Ack{
			Cumulative: 1<<32 + 16, Window: 512 << 10, Echo: 65, Delay: time.Millisecond, Duplicate: true, DSACK: true,
			Blocks:  []wire.Range{{Start: 1<<32 + 8, End: 1<<32 + 12}, {Start: 1<<32 + 32, End: 1<<32 + 48}},
			History: []uint64{^uint64(1 << 7), 3},
		},
		Options: Control{Challenge: 0x1122334455667788}.Options(), Data: []byte("hi!"),
	}
	same(t, segment, err, want, want.Append(nil), exampleSegment)

	parameters, err := Options(exampleParameters).Parameters()
	wantParameters := Parameters{ID: idA, Window: 512 << 10, MaxPacket: MaxSize, Acks: AckPolicy{true, 200 * time.Millisecond, 3}, ResetToken: ResetToken{1},
		Accepts: Multiplexing{Streams: 100, Datagrams: true, EarlyData: true}, ConfirmsEOF: true, IdleTimeout: 30 * time.Second}
	same(t, parameters, err, wantParameters, wantParameters.Encode(), exampleParameters)

	var flight Flight
	err = flight.Parse(append(bytes.Clone(exampleFlight), 0, 0, 0))
	wantFlight := Flight{HasEcho: true, Single: true, Echo: 5, Delay: 100 * time.Microsecond, Rate: 1_250_000, Received: [2]uint32{1024, 16}, Offset: 32, Data: []byte{0xab, 0xcd}}
	same(t, flight, err, wantFlight, wantFlight.Append(nil), exampleFlight)

	control, err := Options(exampleReset).Control()
	wantControl := Control{Response: 9, Token: ResetToken{2}, Reset: &Reset{7, "no"}}
	same(t, control, err, wantControl, wantControl.Options(), exampleReset)

	if got := AppendVersions(nil, &Header{Destination: idA, Source: idB}); !bytes.Equal(got, unhex("ff 0a0b0c0d0e0f1011 00000000 00000000 0102030405060708 00000002")) {
		t.Errorf("Versions packet %x", got)
	}
}

func TestUnknownOptions(t *testing.T) {
	if c, err := Options(unhex("7f 0002 0000  82 0009 0000000000000009 ff")).Control(); err != nil || c.Response != 9 {
		t.Errorf("a skippable option and a longer value gave %+v, %v", c, err)
	}
	if _, err := Options(unhex("ff 0000")).Control(); err == nil {
		t.Error("an option that must be understood was skipped")
	}
}

func FuzzHeader(f *testing.F) {
	for text := range exampleHeaders {
		f.Add(unhex(text))
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		var h Header
		if n, err := h.Parse(datagram); err == nil && !bytes.Equal(h.Append(nil), datagram[:n]) {
			t.Errorf("%+v encodes differently", h)
		}
	})
}

func FuzzSegment(f *testing.F) {
	f.Add(exampleSegment)
	f.Add(unhex("82 0004 0008 00000000  00000010 00080000 00000041 000003e8 3c 00 00  00000002  00000fa0 01 02 00 0064")) // wide, with marks and times
	f.Fuzz(func(t *testing.T, body []byte) {
		near := Anchors{Received: 1 << 32, Sent: 1 << 33, Order: 1 << 34}
		var first, second Segment
		if first.Parse(body, near) != nil {
			return
		}
		if err := second.Parse(first.Append(nil), near); err != nil || !reflect.DeepEqual(first, second) {
			t.Errorf("%+v came back as %+v, %v", first, second, err)
		}
	})
}

func FuzzFlight(f *testing.F) {
	f.Add(exampleFlight)
	f.Fuzz(func(t *testing.T, body []byte) {
		var flight Flight
		if flight.Parse(body) == nil && !bytes.HasPrefix(body, flight.Append(nil)) {
			t.Errorf("%+v encodes differently", flight)
		}
	})
}

func FuzzOptions(f *testing.F) {
	f.Add(exampleParameters)
	f.Add(exampleReset)
	f.Add(unhex("84 0008 0000000000000020  85 0006 00000007 6e6f  86 0000"))
	f.Add(unhex("87 0018 02 00000001 01 00000000000000000000ffffc0000201 2328"))
	f.Add([]byte(Options(nil).with(optionReset, []byte("code\xff"+strings.Repeat("é", MaxReason)))))
	f.Fuzz(func(t *testing.T, options []byte) {
		if c, err := Options(options).Control(); err == nil && c.Reset != nil {
			if reason := c.Reset.Reason; len(reason) > MaxReason || !utf8.ValidString(reason) {
				t.Errorf("reason %q", reason)
			}
		}
		if p, err := Options(options).Parameters(); err == nil {
			if again, err := p.Encode().Parameters(); err != nil || again != p {
				t.Errorf("%+v came back as %+v, %v", p, again, err)
			}
		}
	})
}
