package shell

import (
	"fmt"
	"io"
	"maps"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/apptest"
	"example.com/rudp/cmd/rudpcat/internal/remote"
	"example.com/rudp/cmd/rudpcat/internal/tunnel"
	"example.com/rudp/congestion"
	"example.com/rudp/netsim"
	"example.com/rudp/transport"
	"example.com/rudp/units"
)

func parse(line string) *Arguments {
	return ParseArguments(strings.Fields(line), func(name string) bool { return name == "port" })
}

func TestArguments(t *testing.T) {
	for line, want := range map[string]string{ // the log-in's options, the host, the command, and rudpcat's own
		"far":                           "[] far [] []",
		"-vp22 -l me far ls -l --all":   "[-v -p 22 -l me] far [ls -l --all] []",
		"far -o A=b -- -x":              "[-o A=b] far [-x] []",
		"-- far -l":                     "[] far [-l] []",
		"-CnNs -W h:1 -L 1:h:2 far":     "[-L 1:h:2] far [] []",
		"--port 5 far --no-udp echo --": "[] far [echo --] [--port 5 --no-udp]",
		"-o --port far":                 "[-o --port] far [] []",
	} {
		a := parse(line)
		got := fmt.Sprint(a.loginOptions(), " ", a.destination, " ", a.command, " ", a.Own)
		if got != want || a.needPlainSSH() || len(a.Plain)+len(a.Own) != len(strings.Fields(line)) {
			t.Errorf("%s: got %s, and for plain ssh %q; want %s", line, got, a.Plain, want)
		}
	}
	for _, line := range []string{"", "-V", "-G far", "-O exit far", "-fN far", "-X far", "-Z far", "far -p", "-- -far"} {
		if !parse(line).needPlainSSH() {
			t.Errorf("%q is not left to ssh", line)
		}
	}
}

// planFor takes ssh's defaults, and settings between commas.
func planFor(line, settings string, haveTerminal bool) (plan, bool) {
	c := remote.Settings{
		"hostname": {"far.example"}, "tunnel": {"false"}, "requesttty": {"auto"}, "escapechar": {"~"}, "forwardagent": {"no"}, "streamlocalbindmask": {"0177"},
	}
	given := make(remote.Settings)
	for setting := range strings.SplitSeq(settings, ",") {
		name, value, _ := strings.Cut(setting, " ")
		given[name] = append(given[name], value)
	}
	maps.Copy(c, given)
	return newPlan(parse(line), c, haveTerminal)
}

func TestATerminalIsGivenWhenSSHWouldGiveOne(t *testing.T) {
	for _, c := range []struct {
		line, settings string
		have, want     bool
	}{
		{"far", "", true, true},
		{"far", "", false, false},
		{"far ls", "", true, false},
		{"far", "remotecommand ls", true, false},
		{"far", "requesttty false", true, false},
		{"far ls", "requesttty true", true, true},
		{"far ls", "requesttty true", false, false},
		{"-n far ls", "requesttty true", true, false},
		{"far ls", "requesttty force", false, true},
		{"-N far", "requesttty force", true, false},
	} {
		if p, ok := planFor(c.line, c.settings, c.have); p.terminal != c.want || !ok {
			t.Errorf("%+v: got %v, %v", c, p.terminal, ok)
		}
	}
}

func TestForwardsComeFromTheConfiguration(t *testing.T) {
	p, _ := planFor("far", "gatewayports yes,dynamicforward 80,dynamicforward [::1]:8,localforward 80 /s,remoteforward 0 [socks]:0,remoteforward /x [::1]:1", false)
	var got []string
	for _, f := range p.forwards {
		got = append(got, fmt.Sprintf("%c %s %s %s", f.Kind, f.Listen, f.Target.Network, f.Target))
	}
	if want := "L :80 unix /s|R localhost:0 socks |R /x tcp [::1]:1|D [::1]:8 socks "; strings.Join(got, "|") != want {
		t.Errorf("got %q", got)
	}
}

func TestWhatIsLackingIsLeftToPlainSSH(t *testing.T) {
	t.Setenv("DISPLAY", ":0")
	t.Setenv(PlainHostsVariable, "git.test, *.OTHER")
	for line, all := range map[string][]string{
		"far": {
			"forwardx11 yes", "tunnel point-to-point", "forkafterauthentication yes", "permitlocalcommand yes,localcommand x",
			"controlmaster true,controlpath /p", "localforward /a b /c", "remoteforward 1 [socks]:0,permitremoteopen h:1", "hostname a.other",
			"remoteforward [*]:1 [h]:1", "remoteforward []:1 [h]:1", "remoteforward [0.0.0.0]:1 [socks]:0",
		},
		"me@git.test":    {""},
		"-s far netconf": {""},
	} {
		for _, settings := range all {
			if _, ok := planFor(line, settings, false); ok {
				t.Errorf("%s with %q is not left to ssh", line, settings)
			}
		}
	}
}

func TestEscapes(t *testing.T) {
	for typed, want := range map[string]string{
		"a~.\r":      "a~.\r",
		"~.a":        " ended",
		"a\r~.b":     "a\r ended",
		"~~.":        "~.",
		"~/x\n~\r~.": "~/x\n~\r ended",
		"~?~\x1ax":   "help suspend x",
	} {
		for _, in := range []io.Reader{strings.NewReader(typed), iotest.OneByteReader(strings.NewReader(typed))} {
			var got strings.Builder
			r := &escapeReader{in: in, key: '~', onHelp: func() { got.WriteString("help ") }, onSuspend: func() { got.WriteString("suspend ") }}
			if _, err := io.Copy(&got, r); err == errEscaped {
				got.WriteString(" ended")
			}
			if got.String() != want {
				t.Errorf("%q gave %q, want %q", typed, &got, want)
			}
		}
	}
}

func TestANoticeHarmsNoDisplay(t *testing.T) {
	const nowhere, inTitle, alsoAtCursor = 0, 1, 2
	for output, want := range map[string]int{
		"$ ":                        alsoAtCursor,
		"\x1b]0;t\x1b\\é\x1b[1m$ ":  alsoAtCursor,
		"\x1b[?1049hvim\x1b[?1049l": alsoAtCursor,
		"\x1b[?1049hvim":            inTitle,
		"\x1b[?1;12htop":            inTitle,
		"\x1b[3":                    nowhere,
		"\x1b(":                     nowhere,
		"\x1b]0;half":               nowhere,
		"\xe2\x82":                  nowhere,
	} {
		var out strings.Builder
		s := &screen{out: &out}
		io.WriteString(s, output)
		s.showNotice("wait")
		shown := out.String()
		io.WriteString(s, "next")
		undone := strings.TrimPrefix(out.String(), shown)
		if strings.Count(shown, "wait") != want || !strings.HasSuffix(undone, "next") ||
			strings.Contains(undone, popTitle) != (want >= inTitle) || strings.Contains(undone, "\x1b[4P") != (want == alsoAtCursor) {
			t.Errorf("after %q it wrote %q", output, out.String()[len(output):])
		}
	}
}

func TestAWarningWaitsForAFullScreenProgram(t *testing.T) {
	var out strings.Builder
	c := &console{out: &out, screen: &screen{out: io.Discard}, attended: true, raw: true}
	c.Warn("one")
	io.WriteString(c.screen, "\x1b[?1049h")
	c.Warn("two")
	during := out.String()
	c.setRaw(false)
	if during != "rudpcat: one\r\n" || out.String() != during+"rudpcat: two\n" {
		t.Errorf("wrote %q, and in the end %q", during, &out)
	}
}

func TestAWarningStartsALineOfItsOwn(t *testing.T) {
	var out strings.Builder
	c := &console{out: &out, screen: &screen{out: &out}, attended: true, raw: true}
	io.WriteString(c.screen, "$ ech")
	c.Warn("one")
	c.Warn("two")
	io.WriteString(c.screen, "o\r\n\x1b[m")
	c.Warn("three")
	if want := "$ ech\r\nrudpcat: one\r\nrudpcat: two\r\no\r\n\x1b[mrudpcat: three\r\n"; out.String() != want {
		t.Errorf("wrote %q, want %q", &out, want)
	}
}

func TestOnlyModesThatWereLeftChangedAreRestored(t *testing.T) {
	for output, want := range map[string]string{
		"$ \x1b[?12h\x1b[?25h":      "",
		"\x1b[?1049hvim\x1b[?1049l": "",
		"\x1b[?1049h\x1bc":          "",
		"\x1b[?1049;1002h\x1b[?25l": "\x1b[?1002l\x1b[?1049l\x1b[?25h",
	} {
		var out strings.Builder
		s := &screen{out: &out}
		io.WriteString(s, output)
		s.restore()
		if got := out.String()[len(output):]; got != want {
			t.Errorf("after %q it wrote %q, want %q", output, got, want)
		}
	}
}

func TestALogIsToldWhenASilenceEnds(t *testing.T) {
	var out strings.Builder
	s := &session{screen: new(screen), console: &console{out: &out}}
	for _, silent := range []bool{false, true, false, false} {
		s.onSilence(silent)
	}
	if got := out.String(); strings.Count(got, "\n") != 2 || !strings.HasSuffix(got, "answers again\n") {
		t.Errorf("wrote %q", got)
	}
}

func TestAFloodFillsThePathAndLeavesLittleToShow(t *testing.T) {
	wide, _ := congestion.Parse("fixed:packets=200")
	for _, controller := range []congestion.Factory{{}, wide} {
		for _, rate := range []units.Rate{2 * units.Mbps, 10 * units.Mbps} {
			synctest.Test(t, func(t *testing.T) { flood(t, rate, controller) })
		}
	}
}

func flood(t *testing.T, rate units.Rate, controller congestion.Factory) {
	const floodTime = 10 * time.Second
	link := netsim.Link{Rate: rate, Delay: 30 * time.Millisecond, QueuePackets: 200}
	ends := apptest.NewNetwork(t, netsim.Symmetric(link), func(config *transport.Config) {
		tunnel.Tune(config)
		config.Congestion = controller
	}).Connect()
	start := time.Now()
	go func() {
		b := &shortBacklog{stream: apptest.Must(ends[1].OpenStream(t.Context()))}
		for time.Since(start) < floodTime {
			b.Write(make([]byte, 4096))
		}
		b.stream.Close()
	}()
	n, _ := io.Copy(io.Discard, apptest.Must(ends[0].AcceptStream(t.Context())))
	if after := time.Since(start) - floodTime; after > 300*time.Millisecond || units.Bytes(n) < rate.Over(floodTime)*8/10 {
		t.Errorf("at %v with %q, %d bytes came, the last %v after the flood", rate, controller.Name, n, after)
	}
}
