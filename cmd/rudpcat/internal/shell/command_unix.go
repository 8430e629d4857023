//go:build unix

package shell

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

func (e environment) without(names ...string) environment {
	return slices.DeleteFunc(slices.Clone(e), func(variable string) bool {
		name, _, _ := strings.Cut(variable, "=")
		return slices.Contains(names, name)
	})
}

// loginEnvironment returns the one that sshd made. This process's own has been through the
// shell's start-up files, which the user's command is about to read again. Where the system
// shows what the shell above was started with, that is used.
func loginEnvironment() environment {
	own := environment(os.Environ())
	raw, _ := os.ReadFile(fmt.Sprintf("/proc/%d/environ", os.Getppid()))
	parent := environment(strings.Split(strings.TrimSuffix(string(raw), "\x00"), "\x00"))
	sameLogin := func(name string) bool { return own.get(name) != "" && own.get(name) == parent.get(name) }
	if sameLogin("SSH_CONNECTION") && sameLogin("USER") {
		own = parent
	}
	return own.without("SHLVL", "PWD", "OLDPWD", "_")
}

// sftpServers are the places where systems keep it.
var sftpServers = []string{
	"/usr/lib/openssh/sftp-server", "/usr/libexec/openssh/sftp-server", "/usr/lib/ssh/sftp-server",
	"/usr/libexec/ssh/sftp-server", "/usr/libexec/sftp-server", "/usr/local/libexec/sftp-server", "sftp-server",
}

// command returns what sshd would run.
func (r request) command(env environment, agentSocket string) (*exec.Cmd, error) {
	shell := cmp.Or(env.get("SHELL"), "/bin/sh")
	cmd := &exec.Cmd{Path: shell, Args: []string{filepath.Base(shell), "-c", string(r.Command)}, Env: env}
	switch {
	case r.SFTP:
		i := slices.IndexFunc(sftpServers, isProgram)
		if i < 0 {
			return nil, errors.New("there is no sftp-server")
		}
		cmd = exec.Command(sftpServers[i])
		cmd.Env = env
	case len(r.Command) == 0:
		cmd.Args = []string{"-" + filepath.Base(shell)} // the dash makes it a log-in shell
	}
	if info, err := os.Stat(env.get("HOME")); err == nil && info.IsDir() {
		cmd.Dir = env.get("HOME")
	}
	if agentSocket != "" {
		cmd.Env = append(cmd.Env, "SSH_AUTH_SOCK="+agentSocket)
	}
	if r.Terminal != nil && r.Terminal.Type != "" {
		cmd.Env = append(cmd.Env, "TERM="+r.Terminal.Type)
	}
	return cmd, nil
}

func isProgram(name string) bool {
	_, err := exec.LookPath(name)
	return err == nil
}

// messageOfTheDay is what sshd shows before a log-in shell, with a terminal's line ends.
func messageOfTheDay(home string) (message []byte) {
	if _, err := os.Stat(filepath.Join(home, ".hushlogin")); err == nil {
		return nil
	}
	for _, name := range []string{"/run/motd.dynamic", "/etc/motd"} {
		text, _ := os.ReadFile(name)
		message = append(message, text...)
	}
	return bytes.ReplaceAll(message, []byte("\n"), []byte("\r\n"))
}
