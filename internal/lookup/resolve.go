// Package lookup asks the system about names, interfaces and routes.
package lookup

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
)

// Resolve returns the host of "host:port", and its addresses in a network such as "udp" or "udp6".
// As in package net, the wildcard means this machine.
func Resolve(ctx context.Context, network, address string) (host string, remotes []netip.AddrPort, err error) {
	host, service, err := net.SplitHostPort(address)
	if err != nil {
		return "", nil, err
	}
	port, err := net.DefaultResolver.LookupPort(ctx, network, service)
	if err != nil {
		return "", nil, err
	}
	if port == 0 {
		return "", nil, errors.New("the port is missing or 0")
	}
	if ip, _ := netip.ParseAddr(host); host == "" || ip.IsUnspecified() {
		host = "localhost"
	}
	ips, err := Host(ctx, network, host)
	for _, ip := range ips {
		remotes = append(remotes, netip.AddrPortFrom(ip, uint16(port)))
	}
	return host, remotes, err
}

// Host returns a host's addresses in a network, in the order in which to try them.
func Host(ctx context.Context, network, host string) ([]netip.Addr, error) {
	ip, err := netip.ParseAddr(host) // the resolver would drop a zone
	ips := []netip.Addr{ip}
	if host == "localhost" { // RFC 6761 §6.3
		ips = []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()}
	} else if err != nil {
		ips, err = net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		if err != nil {
			return nil, err
		}
	}
	version := strings.TrimPrefix(network, "udp")
	ips = slices.DeleteFunc(interleave(ips), func(ip netip.Addr) bool { return version != "" && ip.Is4() != (version == "4") })
	if len(ips) == 0 {
		return nil, fmt.Errorf("%s has no IPv%s address", host, version)
	}
	return ips, nil
}

// interleave alternates the address families (RFC 8305 §4).
func interleave(ips []netip.Addr) (mixed []netip.Addr) {
	var preferred, others []netip.Addr
	for _, ip := range ips {
		ip = ip.Unmap()
		if ip.Is4() == ips[0].Unmap().Is4() {
			preferred = append(preferred, ip)
		} else {
			others = append(others, ip)
		}
	}
	for i := range max(len(preferred), len(others)) {
		mixed = append(mixed, preferred[min(i, len(preferred)):min(i+1, len(preferred))]...)
		mixed = append(mixed, others[min(i, len(others)):min(i+1, len(others))]...)
	}
	return mixed
}
