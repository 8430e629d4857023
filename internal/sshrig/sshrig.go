// Package sshrig sets up OpenSSH with a throwaway key, for tests and benchmarks.
package sshrig

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
)

const sshd = "/usr/sbin/sshd"

// PrivilegeDir must exist for sshd to start as root.
const PrivilegeDir = "/run/sshd"

const serverConfig = `HostKey "%[1]s/key"
AuthorizedKeysFile "%[1]s/key.pub"
PasswordAuthentication no
KbdInteractiveAuthentication no
PidFile none
StrictModes no
Subsystem sftp internal-sftp
`

const clientConfig = `Host far
HostName %[2]s
Port %[3]d
IdentityFile "%[1]s/key"
IdentitiesOnly yes
IdentityAgent none
UserKnownHostsFile "%[1]s/known"
StrictHostKeyChecking accept-new
LogLevel ERROR
BatchMode yes
`

// A Rig is a directory with the files of a server and of its client.
type Rig string

// New fills dir, for a server at an address.
func New(dir string, server netip.AddrPort) (Rig, error) {
	if out, err := exec.Command("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", dir+"/key").CombinedOutput(); err != nil {
		return "", fmt.Errorf("ssh-keygen: %w: %s", err, out)
	}
	r := Rig(dir)
	return r, errors.Join(
		os.WriteFile(dir+"/sshd_config", fmt.Appendf(nil, serverConfig, dir), 0o600),
		os.WriteFile(r.Config(), fmt.Appendf(nil, clientConfig, dir, server.Addr(), server.Port()), 0o600))
}

// Config returns the file for `ssh -F`, which knows the server as "far".
func (r Rig) Config() string { return string(r) + "/ssh_config" }

// Server returns the command of sshd, with more arguments.
func (r Rig) Server(args ...string) *exec.Cmd {
	return exec.Command(sshd, append([]string{"-f", string(r) + "/sshd_config"}, args...)...)
}

// Available reports whether sshd can run on this machine.
func Available() bool {
	_, noProgram := os.Stat(sshd)
	_, noDirectory := os.Stat(PrivilegeDir)
	return noProgram == nil && (os.Geteuid() != 0 || noDirectory == nil)
}

// Serve makes a Rig, and runs its server for each connection, as inetd would, until listener
// is closed. A server's failure shows at its client.
func Serve(dir string, listener *net.TCPListener, args ...string) (Rig, error) {
	r, err := New(dir, listener.Addr().(*net.TCPAddr).AddrPort())
	if err != nil {
		return "", err
	}
	args = append(args, "-i", "-o", "KexAlgorithms=curve25519-sha256") // the default is most of a log-in's CPU
	go func() {
		for {
			conn, err := listener.AcceptTCP()
			if err != nil {
				return
			}
			go serve(conn, r.Server(args...))
		}
	}()
	return r, nil
}

func serve(conn *net.TCPConn, server *exec.Cmd) {
	socket, err := conn.File()
	conn.Close()
	if err != nil {
		return
	}
	defer socket.Close()
	server.Stdin, server.Stdout = socket, socket
	server.Run()
}
