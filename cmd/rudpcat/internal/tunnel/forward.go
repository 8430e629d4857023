// Package tunnel carries connections and UDP packets over one rudp connection, as
// ssh's -L, -R, -D and -W do. docs/reference/tunnel.md is its manual, and protocol.go
// specifies what the two ends say.
package tunnel

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

// A Kind is the flag that asks for a forward.
type Kind byte

// The kinds of forward.
const (
	Local   Kind = 'L' // listen here, dial there
	Remote  Kind = 'R' // listen there, dial here
	Dynamic Kind = 'D' // SOCKS here, dial there
	Stdio   Kind = 'W' // standard input and output here, dial there
)

// A Network is a kind of address.
type Network string

// The networks.
const (
	TCP  Network = "tcp"
	UDP  Network = "udp"
	Unix Network = "unix"
	// SOCKS is the target of a proxy, whose clients name the real ones.
	SOCKS Network = "socks"
	// Agent is the socket of an ssh agent. To listen, the server chooses the path.
	Agent Network = "agent"
)

// loopback is where a forward listens unless it is told otherwise.
const loopback = "localhost"

// An Address is where one end of a forward listens or connects.
type Address struct {
	Network Network `json:"network"`
	// Name is a socket's path, or HOST:PORT. An empty host is every interface.
	Name string `json:"name,omitempty"`
}

func (a Address) String() string { return a.Name }

// anyPort reports whether the system is to choose the port.
func (a Address) anyPort() bool { return a.Network != Unix && strings.HasSuffix(a.Name, ":0") }

// A Forward is one -L, -R, -D or -W.
type Forward struct {
	Kind           Kind
	Listen, Target Address
	flag           string
}

func (f Forward) String() string { return f.flag }

// IsPrivate reports whether only its own machine can reach a listener at the address.
func (a Address) IsPrivate() bool {
	host, _, _ := net.SplitHostPort(a.Name)
	ip, _ := netip.ParseAddr(host) // a name may stand for anything
	return a.Network == Unix || host == loopback || ip.IsLoopback()
}

// AgentForward lets programs on the other machine use the ssh agent at a path on this one.
func AgentForward(path string) Forward {
	return Forward{Kind: Remote, Listen: Address{Network: Agent}, Target: Address{Agent, path}, flag: "-A"}
}

var forms = map[Kind]string{
	Local:   "[BIND:]PORT:HOST:PORT[/udp], or a socket's path for either half",
	Remote:  "[BIND:]PORT[:HOST:PORT[/udp]], or a socket's path for either half",
	Dynamic: "[BIND:]PORT",
	Stdio:   "HOST:PORT or a socket's path",
}

// ParseForward reads a flag's value, in ssh's spelling.
func ParseForward(kind Kind, text string) (f Forward, err error) {
	f = Forward{Kind: kind, flag: fmt.Sprintf("-%c %s", kind, text)}
	spec, network := cutNetwork(text)
	fields, ok := splitFields(spec)
	if !ok {
		return f, malformed(kind)
	}
	listen, target := splitHalves(kind, fields)
	f.Target = Address{Network: SOCKS}
	if len(target) > 0 {
		f.Target, err = parseAddress(kind, network, target, false)
	}
	if err == nil && kind != Stdio {
		f.Listen, err = parseAddress(kind, network, listen, true)
	}
	if err == nil && network == UDP && (f.Listen.Network != UDP || f.Target.Network != UDP) {
		err = malformed(kind)
	}
	return f, err
}

func malformed(kind Kind) error {
	return fmt.Errorf("give %s, with an IPv6 address in brackets", forms[kind])
}

// splitHalves returns no target for a SOCKS proxy.
func splitHalves(kind Kind, fields []string) (listen, target []string) {
	n := len(fields)
	switch {
	case kind == Dynamic:
		return fields, nil
	case kind == Stdio:
		return nil, fields
	case n > 1 && isPath(fields[n-1]):
		return fields[:n-1], fields[n-1:]
	case kind == Remote && n <= 2:
		return fields, nil
	}
	return fields[:max(n-2, 0)], fields[max(n-2, 0):]
}

// isPath follows ssh, which takes any field with a slash for a Unix socket.
func isPath(field string) bool { return strings.Contains(field, "/") }

func parseAddress(kind Kind, network Network, fields []string, listens bool) (Address, error) {
	switch {
	case len(fields) == 1 && isPath(fields[0]):
		return Address{Unix, fields[0]}, nil
	case len(fields) == 1 && listens:
		return joinAddress(network, loopback, fields[0], 0)
	case len(fields) != 2 || isPath(fields[0]):
	case listens:
		return joinAddress(network, strings.TrimPrefix(fields[0], "*"), fields[1], 0)
	case fields[0] != "":
		return joinAddress(network, fields[0], fields[1], 1)
	}
	return Address{}, malformed(kind)
}

// networkSuffix must follow a port, as a socket's path may end in the same letters.
var networkSuffix = regexp.MustCompile(`^((?:.*:)?[\d*-]+)/(tcp|udp)$`)

func cutNetwork(text string) (string, Network) {
	if parts := networkSuffix.FindStringSubmatch(text); parts != nil {
		return parts[1], Network(parts[2])
	}
	return text, TCP
}

// splitFields cuts at the colons outside brackets, and drops the brackets.
func splitFields(spec string) (fields []string, ok bool) {
	for rest := spec + ":"; rest != ""; {
		end := ":"
		if inner, bracketed := strings.CutPrefix(rest, "["); bracketed {
			rest, end = inner, "]:"
		}
		var field string
		field, rest, ok = strings.Cut(rest, end)
		if !ok {
			return nil, false
		}
		fields = append(fields, field)
	}
	return fields, true
}

func parsePort(text string, least uint16) (uint16, error) {
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil || uint16(port) < least {
		return 0, fmt.Errorf("%q is not a port from %d to 65535", text, least)
	}
	return uint16(port), nil
}

func joinAddress(network Network, host, portText string, leastPort uint16) (Address, error) {
	port, err := parsePort(portText, leastPort)
	if len(host) > maxHost {
		err = fmt.Errorf("a host's name has at most %d bytes", maxHost)
	}
	return Address{network, net.JoinHostPort(host, strconv.Itoa(int(port)))}, err
}
