package remote

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"math"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"example.com/rudp/cmd/rudpcat/internal/peer"
)

// An sshConfig is what is known of the user's ssh and of its settings for the host.
type sshConfig struct {
	// openSSH means that the program takes OpenSSH's options. Any other is given
	// none: a wrapper may take its first argument for the host, and the rest for
	// the command.
	openSSH  bool
	settings Settings
}

// Settings is the output of ssh -G, by names in lower case.
type Settings map[string][]string

// Get returns a setting's first value, or "".
func (s Settings) Get(name string) string {
	if len(s[name]) == 0 {
		return ""
	}
	return s[name][0]
}

// Quiet reports whether ssh would fail without a word.
func (s Settings) Quiet() bool { return s.Get("loglevel") == "SILENT" || s.Get("loglevel") == "QUIET" }

// lacksKeepAlive reports whether ServerAliveInterval has its default. Debian's is 300 under BatchMode.
func (s Settings) lacksKeepAlive() bool {
	interval := s.Get("serveraliveinterval")
	return interval == "0" || interval == "300" && s.Get("batchmode") == "yes"
}

func (s *SSH) readSettings(ctx context.Context, args []string) (Settings, error) {
	out, err := s.command(ctx, append([]string{"-G"}, args...)...).Output()
	settings := make(Settings)
	for line := range strings.Lines(string(out)) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		settings[name] = append(settings[name], value)
	}
	return settings, err
}

// Configure returns the settings with which ssh would act on a whole command line, and
// takes them for those of the log-in. It returns false if ssh does not tell them.
func (s *SSH) Configure(ctx context.Context, args []string) (Settings, bool) {
	if checkNesting() != nil || !s.isOpenSSH(ctx) {
		return nil, false
	}
	settings, err := s.readSettings(ctx, args)
	s.config = &sshConfig{openSSH: true, settings: settings}
	return settings, err == nil
}

// overrides undo the settings that are meant for shells and port forwards. Each is
// given only where ssh -G shows it, so an ssh too old to know it never sees it.
var overrides = []struct{ name, wanted string }{
	{"stdinnull", "no"},
	{"sessiontype", "default"},
	{"forkafterauthentication", "no"},
	{"remotecommand", "none"},
	{"compression", "no"}, // the packets are encrypted already
}

func (s *SSH) command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, s.Command[0], slices.Concat(s.Command[1:], args)...)
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = stopGrace
	cmd.Env = nestedEnvironment()
	return cmd
}

func (s *SSH) configuration(ctx context.Context) *sshConfig {
	if s.config != nil {
		return s.config
	}
	c := &sshConfig{openSSH: checkNesting() == nil && s.isOpenSSH(ctx)}
	if c.openSSH {
		c.settings, _ = s.readSettings(ctx, s.destination(c)) // the log-in reports a failure
	}
	if ctx.Err() == nil {
		s.config = c
	}
	return c
}

// isOpenSSH asks for the version, which is harmless whatever a wrapper makes of it.
// A compiled program called ssh is not asked.
func (s *SSH) isOpenSSH(ctx context.Context) bool {
	if path, err := exec.LookPath(s.Command[0]); err == nil && strings.TrimSuffix(filepath.Base(path), ".exe") == "ssh" && !isScript(path) {
		return true
	}
	out, _ := s.command(ctx, "-V").CombinedOutput()
	return bytes.Contains(out, []byte("OpenSSH_"))
}

func isScript(path string) bool {
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer f.Close()
	var start [2]byte
	f.Read(start[:])
	return string(start[:]) == "#!"
}

// destination returns the arguments that name the far side.
func (s *SSH) destination(c *sshConfig) (args []string) {
	if c.openSSH && s.Family != peer.AnyFamily {
		args = append(args, "-"+string(s.Family))
	}
	if s.Login.Port != 0 {
		args = append(args, "-p", strconv.Itoa(int(s.Login.Port)))
	}
	return append(args, s.Login.String())
}

func (c *sshConfig) verbose() bool {
	return c.settings.Get("loglevel") == "VERBOSE" || strings.HasPrefix(c.settings.Get("loglevel"), "DEBUG")
}

// HostName returns the name or address that ssh's configuration gives the host.
func (s *SSH) HostName(ctx context.Context) string {
	return cmp.Or(s.configuration(ctx).settings.Get("hostname"), s.Login.Host)
}

// Proxy returns the name of the setting by which ssh reaches the host through a proxy, if it does.
func (s *SSH) Proxy(ctx context.Context) string {
	for _, name := range []string{"ProxyJump", "ProxyCommand"} {
		if value := s.configuration(ctx).settings.Get(strings.ToLower(name)); value != "" && value != "none" {
			return name
		}
	}
	return ""
}

// Binding returns the address and the interface from which ssh connects, if the user has chosen any.
func (s *SSH) Binding(ctx context.Context) (address, device string) {
	settings := s.configuration(ctx).settings
	return settings.Get("bindaddress"), settings.Get("bindinterface")
}

// At returns a copy that logs in at one of the host's addresses, and checks the key of its name.
func (s SSH) At(ctx context.Context, ip netip.Addr) SSH {
	settings := s.configuration(ctx).settings
	alias := s.HostName(ctx)
	if port := settings.Get("port"); port != "22" {
		alias = "[" + alias + "]:" + port
	}
	return s.With("HostName="+strings.ReplaceAll(ip.String(), "%", "%%"), "HostKeyAlias="+cmp.Or(settings.Get("hostkeyalias"), alias))
}

// SkipOwnProxy is for a rudpcat that may be a ProxyCommand. If the host's ProxyCommand is a
// tunnel that logs in to that same host, it is this process, and must not be run again.
func (s *SSH) SkipOwnProxy(ctx context.Context) {
	settings := s.configuration(ctx).settings
	words := strings.Fields(strings.NewReplacer(`"`, "", `'`, "").Replace(settings.Get("proxycommand")))
	isHost := func(word string) bool {
		host := word[strings.LastIndexByte(word, '@')+1:]
		return host == "%n" || host == "%h" || host == s.Login.Host
	}
	if slices.Contains(words, "tunnel") && strings.Contains(settings.Get("proxycommand"), "rudpcat") && slices.ContainsFunc(words, isHost) {
		*s = s.With("ProxyCommand=none")
		delete(settings, "proxycommand")
	}
}

// sharesConnection reports whether a log-in goes through a master that is authenticated already.
func (s *SSH) sharesConnection(ctx context.Context) bool {
	c := s.configuration(ctx)
	if _, err := os.Stat(c.settings.Get("controlpath")); err != nil {
		return false
	}
	return s.command(ctx, slices.Concat(s.extraOptions(), s.Options, []string{"-O", "check"}, s.destination(c))...).Run() == nil
}

func (s *SSH) extraOptions() (options []string) {
	for _, option := range s.extra {
		options = append(options, "-o"+option)
	}
	return options
}

// authenticatedMarker is printed by ssh's LocalCommand, which runs after the last prompt.
const authenticatedMarker = "rudpcat-authenticated"

// options returns the arguments that fit a log-in to running one command.
func (s *SSH) options(c *sshConfig) []string {
	if !c.openSSH {
		return nil
	}
	options := append(s.extraOptions(), "-oClearAllForwardings=yes", "-oPermitLocalCommand=yes", "-oLocalCommand=echo "+authenticatedMarker)
	for _, o := range overrides {
		if value := c.settings.Get(o.name); value != "" && value != o.wanted {
			options = append(options, "-o"+o.name+"="+o.wanted)
		}
	}
	// A master that does not persist is this very process, and the sessions that
	// share it would end with it. One that persists runs apart.
	if c.settings.Get("controlpersist") == "no" && c.settings.Get("controlmaster") != "false" {
		options = append(options, "-oControlMaster=no")
	}
	if s.LoginTimeout > 0 && !s.standsIn() && c.settings.Get("connecttimeout") == "none" {
		options = append(options, "-oConnectTimeout=10")
	}
	// Only ssh can tell a dead link from a prompt, or from a forced command that prints nothing.
	if s.SilenceTimeout > 0 && c.settings.lacksKeepAlive() {
		const probes = 5
		seconds := math.Ceil(s.SilenceTimeout.Seconds() / (probes + 1))
		options = append(options, fmt.Sprint("-oServerAliveInterval=", seconds), fmt.Sprint("-oServerAliveCountMax=", probes))
	}
	// Of two settings ssh takes the first, and of two letters the last.
	options = append(append(options, s.Options...), "-T", "-x", "-a")
	// Only its words tell a refusal from an outage, and only -v overrides -q.
	if c.settings.Quiet() && !s.standsIn() {
		options = append(options, "-v")
	}
	return options
}
