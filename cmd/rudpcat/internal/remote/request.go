// Package remote starts rudpcat on another machine through the user's ssh, and
// holds both ends of the short talk that the two have over it.
// docs/reference/ssh.md is its manual.
//
// The talk is these lines, each with a JSON object whose unknown fields are ignored:
//
//	near: {"version":2}                a greeting, which a StandIn leaves out
//	far:  rudpcat-greeting {...}       a greeting
//	near: rudpcat-request {...}        a Request, with the command's own fields
//	far:  rudpcat-reply {...}          a Reply
//
// The packets of a connection follow in both directions, as a transport.StreamSocket frames them.
package remote

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"

	"example.com/rudp/cmd/rudpcat/internal/peer"
)

// Version is that of the log-in, and of all that the far commands say after it.
const Version = 2

// Each message is a line that starts with a marker, which sets it apart from
// whatever a log-in script prints or leaves unread.
const (
	greetingMarker = "rudpcat-greeting "
	requestMarker  = "rudpcat-request "
	replyMarker    = "rudpcat-reply "
)

const (
	maxRequest = 1 << 30 // it may hold the names of --files-from
	maxChatter = 1 << 20 // ahead of a message from the far side, and that message itself
)

// A greeting is each end's first message. The near end sends nothing more until it
// has the far end's, as until then its words may be going to any program.
type greeting struct {
	Version int `json:"version"`
	// Command is the far subcommand that runs, which a key may force.
	Command string `json:"command,omitempty"`
}

// A Request is what every far command is told. A command embeds it in its own.
type Request struct {
	Key []byte `json:"key"` // good for one connection
	peer.Settings

	// The far end listens on the first free port of these, or on any.
	FirstPort uint16 `json:"first_port,omitempty"`
	LastPort  uint16 `json:"last_port,omitempty"`

	UDP    UDPMode     `json:"udp,omitempty"`
	Family peer.Family `json:"family,omitempty"`
	// Port is the near end's own, for UDP.
	Port uint16 `json:"port,omitempty"`
	// Rejoin asks only for a new way to the far command that was given Key.
	Rejoin bool `json:"rejoin,omitempty"`
	// Addresses are the near end's own. A Rejoin with UDPRequired passes them on, and carries nothing else.
	Addresses []netip.Addr `json:"addresses,omitempty"`
	// Abandoned names earlier far commands whose near ends are gone.
	Abandoned []SessionID `json:"abandoned,omitempty"`
}

// A UDPMode says how the two ends use UDP.
type UDPMode string

// The modes.
const (
	UDPAuto     UDPMode = "auto" // ssh carries the data whenever UDP does not
	UDPRequired UDPMode = "required"
	UDPOff      UDPMode = "off"
)

// A Message is a pointer to a struct that embeds [Request].
type Message interface{ Common() *Request }

// Common returns the part that every far command is told.
func (r *Request) Common() *Request { return r }

// fitPipes enlarges the pipes to and from ssh, if that is to carry all the data. Their
// programs then take turns less often. The system limits a user's pipes, so others stay as they are.
func (r *Request) fitPipes(in io.Reader, out io.Writer) {
	inFile, _ := in.(*os.File)
	outFile, _ := out.(*os.File)
	if r.UDP == UDPOff {
		growPipe(inFile)
		growPipe(outFile)
	}
}

// A Reply says where the far side listens, or why it does not.
type Reply struct {
	Port     uint16 `json:"port,omitempty"`
	UDPError string `json:"udp_error,omitempty"` // it can work only over ssh
	Error    string `json:"error,omitempty"`     // it cannot work at all

	Machine Machine `json:"machine"`
	Gone    bool    `json:"gone,omitempty"` // the command to rejoin has ended
}

// A Machine tells apart the machines that one name may stand for.
type Machine struct {
	Name    string `json:"name,omitempty"`
	Address string `json:"address,omitempty"` // at which ssh reached it
}

// readLine returns the next line, which must not be longer than limit.
func readLine(r *bufio.Reader, limit int) (line []byte, err error) {
	for {
		part, err := r.ReadSlice('\n')
		line = append(line, part...)
		if len(line) > limit {
			return nil, errTooLong
		}
		if err != bufio.ErrBufferFull {
			return line, err
		}
	}
}

var errTooLong = errors.New("it is too long")

// writeMessage starts a new line first, in case another writer has left one open.
func writeMessage(w io.Writer, marker string, message any) error {
	body, err := json.Marshal(message)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(w, "\n%s%s\n", marker, body)
	return err
}

type readWriter struct {
	io.Reader
	io.Writer
}
