//go:build !linux && !darwin && !freebsd && !windows

package udp

import (
	"errors"
	"net/netip"
	"syscall"

	"example.com/rudp/units"
)

// On the remaining systems a socket keeps its defaults.

const (
	errnoRefused         = syscall.ECONNREFUSED
	errnoTooBig          = syscall.EMSGSIZE
	connectsWhileDialing = false
)

func growBuffers(uintptr) units.Bytes             { return 0 }
func forbidFragments(uintptr, bool) bool          { return false }
func watchRefusals(uintptr, netip.AddrPort) error { return errors.ErrUnsupported }
func ignoreRefusals(uintptr, bool)                {}
