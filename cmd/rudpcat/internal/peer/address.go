package peer

import (
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"

	"example.com/rudp/cmd/rudpcat/internal/usage"
	"example.com/rudp/internal/lookup"
)

// splitAddress reads HOST PORT, HOST:PORT or PORT.
func splitAddress(args []string) (host string, port uint16, ok bool) {
	var portText string
	switch {
	case len(args) == 2:
		host, portText = strings.TrimSuffix(strings.TrimPrefix(args[0], "["), "]"), args[1]
		if _, err := netip.ParseAddr(host); err != nil && strings.Contains(host, ":") {
			return "", 0, false
		}
	case len(args) == 1 && strings.Contains(args[0], ":"):
		host, portText, _ = net.SplitHostPort(args[0])
	case len(args) == 1:
		portText = args[0]
	}
	n, err := strconv.ParseUint(portText, 10, 16)
	return host, uint16(n), err == nil
}

// JoinAddress gives HOST:PORT.
func JoinAddress(host string, port uint16) string {
	return net.JoinHostPort(host, strconv.Itoa(int(port)))
}

// DialAddress reads HOST PORT or HOST:PORT.
func DialAddress(args []string) (string, error) {
	host, port, ok := splitAddress(args)
	if len(args) == 0 {
		return "", usage.Errorf("give HOST PORT, -l PORT or a command (see `rudpcat --help`)")
	}
	if !ok || host == "" || port == 0 {
		return "", usage.Errorf("%q is not HOST:PORT, such as far:9000 or [::1]:9000, with a port from 1 to 65535", strings.Join(args, " "))
	}
	return JoinAddress(host, port), nil
}

// ListenAddress reads [HOST:]PORT or HOST PORT.
func ListenAddress(args []string) (string, error) {
	host, port, ok := splitAddress(args)
	if !ok {
		return "", usage.Errorf("-l needs [HOST:]PORT, with a port up to 65535, not %q", strings.Join(args, " "))
	}
	return JoinAddress(host, port), nil
}

// SSHServerAddress returns the address at which this session's ssh reached this
// machine, if it did.
func SSHServerAddress() string {
	if f := strings.Fields(os.Getenv("SSH_CONNECTION")); len(f) == 4 {
		if addr, err := netip.ParseAddr(f[2]); err == nil {
			return addr.String()
		}
	}
	return ""
}

// PublicAddress guesses how another machine can reach a listener.
func PublicAddress(local *net.UDPAddr) string {
	if host := SSHServerAddress(); host != "" && local.IP.IsUnspecified() {
		return JoinAddress(host, uint16(local.Port))
	}
	if addresses := lookup.Receivers(local); len(addresses) > 0 {
		return addresses[0].String()
	}
	return JoinAddress("localhost", uint16(local.Port))
}
