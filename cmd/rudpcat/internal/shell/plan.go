package shell

import (
	"cmp"
	"io/fs"
	"os"
	"path"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"example.com/rudp/cmd/rudpcat/internal/remote"
	"example.com/rudp/cmd/rudpcat/internal/tunnel"
)

// PlainHostsVariable names the hosts that are left to plain ssh, as patterns between commas or spaces.
const PlainHostsVariable = "RUDPCAT_PLAIN_HOSTS"

// A sessionKind is what runs at the far end.
type sessionKind int

const (
	commandSession sessionKind = iota // or the log-in shell
	sftpSession
	noSession    // -N
	stdioSession // -W
)

// A plan is what ssh would do, given its arguments and its configuration.
type plan struct {
	kind     sessionKind
	command  string
	terminal bool
	// terminalDenied means that -t was given, but standard input is no terminal.
	terminalDenied bool
	terminalType   string
	noInput        bool
	escape         escapeKey
	forwards       []tunnel.Forward
	lenient        bool
}

// newPlan returns false for a job that only plain ssh can do. c is the output of ssh -G.
func newPlan(a *Arguments, c remote.Settings, inputIsTerminal bool) (p plan, ok bool) {
	if isPlainHost(a.destination, c) || needsPlainSSH(c) {
		return p, false
	}
	p = plan{
		command: cmp.Or(strings.Join(a.command, " "), c.Get("remotecommand")),
		noInput: a.has("n") || c.Get("stdinnull") == "yes",
		lenient: c.Get("exitonforwardfailure") != "yes",
	}
	if target, given := a.find('W'); given {
		f, err := tunnel.ParseForward(tunnel.Stdio, target)
		return plan{kind: stdioSession, forwards: []tunnel.Forward{f}}, err == nil
	}
	switch {
	case a.has("N") || c.Get("sessiontype") == "none":
		p.kind = noSession
	case a.has("s") || c.Get("sessiontype") == "subsystem":
		p.kind = sftpSession
		if p.command != "sftp" {
			return p, false
		}
	default:
		p.chooseTerminal(c.Get("requesttty"), inputIsTerminal && !p.noInput)
		p.terminalType = terminalType(c)
	}
	p.escape, ok = parseEscapeKey(c.Get("escapechar"))
	return p, ok && p.addForwards(c) && p.addAgent(c)
}

func isPlainHost(destination string, c remote.Settings) bool {
	names := []string{destination[strings.LastIndexByte(destination, '@')+1:], c.Get("hostname")}
	for pattern := range strings.FieldsSeq(strings.ReplaceAll(os.Getenv(PlainHostsVariable), ",", " ")) {
		for _, name := range names {
			if match, _ := path.Match(strings.ToLower(pattern), strings.ToLower(name)); match {
				return true
			}
		}
	}
	return false
}

// needsPlainSSH looks for the settings that ask for what rudpcat lacks.
func needsPlainSSH(c remote.Settings) bool {
	return c.Get("forwardx11") == "yes" && os.Getenv("DISPLAY") != "" ||
		c.Get("tunnel") != "false" ||
		c.Get("forkafterauthentication") == "yes" ||
		c.Get("permitlocalcommand") == "yes" && c.Get("localcommand") != "" ||
		c.Get("controlpath") != "" && slices.Contains([]string{"true", "ask"}, c.Get("controlmaster"))
}

func (p *plan) chooseTerminal(request string, haveOne bool) {
	wanted := request == "true" || request == "auto" && p.command == ""
	p.terminal = request == "force" || wanted && haveOne
	p.terminalDenied = request == "true" && !haveOne
}

// terminalType lets SetEnv override the environment, as ssh does.
func terminalType(c remote.Settings) string {
	return cmp.Or(environment(c["setenv"]).get("TERM"), os.Getenv("TERM"), defaultTerminalType)
}

// addForwards reads lines such as "localforward [bind]:80 [host]:80".
func (p *plan) addForwards(c remote.Settings) (ok bool) {
	for _, kind := range []struct {
		setting string
		flag    tunnel.Kind
	}{{"localforward", tunnel.Local}, {"remoteforward", tunnel.Remote}, {"dynamicforward", tunnel.Dynamic}} {
		for _, line := range c[kind.setting] {
			if kind.flag == tunnel.Dynamic && hasLocalForward(c, line) {
				continue
			}
			f, ok := parseForward(kind.flag, line, c)
			if !ok {
				return false
			}
			p.forwards = append(p.forwards, f)
		}
	}
	return len(p.forwards) < tunnel.MaxForwards
}

// hasLocalForward finds a forward to a Unix socket, which ssh -G also lists as a dynamic one.
func hasLocalForward(c remote.Settings, listen string) bool {
	return slices.ContainsFunc(c["localforward"], func(line string) bool { return strings.HasPrefix(line, listen+" ") })
}

func parseForward(kind tunnel.Kind, line string, c remote.Settings) (f tunnel.Forward, ok bool) {
	ends := strings.Fields(strings.TrimSuffix(line, " [socks]:0"))
	if len(ends) == 0 || len(ends) > 2 { // a path has a space in it
		return f, false
	}
	if _, err := strconv.Atoi(ends[0]); err == nil && kind != tunnel.Remote && c.Get("gatewayports") == "yes" {
		ends[0] = "*:" + ends[0]
	}
	f, err := tunnel.ParseForward(kind, strings.Join(ends, ":"))
	switch {
	case err != nil:
		return f, false
	case kind == tunnel.Remote && !f.Listen.IsPrivate(): // only sshd knows whether its GatewayPorts allows that
		return f, false
	case f.Listen.Network == tunnel.Unix && kind == tunnel.Local:
		return f, c.Get("streamlocalbindunlink") != "yes" && c.Get("streamlocalbindmask") == "0177"
	case f.Target.Network == tunnel.SOCKS && kind == tunnel.Remote:
		return f, cmp.Or(c.Get("permitremoteopen"), "any") == "any"
	}
	return f, true
}

// addAgent adds nothing if there is no agent, as ssh does.
func (p *plan) addAgent(c remote.Settings) (ok bool) {
	socket := c.Get("forwardagent")
	switch {
	case socket == "no" || p.kind == noSession:
		return true
	case runtime.GOOS == "windows": // its agent is at a named pipe
		return false
	case socket == "yes":
		socket = cmp.Or(c.Get("identityagent"), "SSH_AUTH_SOCK")
	}
	if name, isVariable := strings.CutPrefix(socket, "$"); isVariable || socket == "SSH_AUTH_SOCK" {
		socket = os.Getenv(name)
	}
	if info, err := os.Stat(socket); err == nil && info.Mode().Type() == fs.ModeSocket {
		p.forwards = append(p.forwards, tunnel.AgentForward(socket))
	}
	return true
}

// An environment is a list of NAME=VALUE.
type environment []string

func (e environment) get(name string) string {
	for _, variable := range e {
		if value, ok := strings.CutPrefix(variable, name+"="); ok {
			return value
		}
	}
	return ""
}
