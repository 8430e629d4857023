//go:build unix

package main

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/perf"
	"example.com/rudp/congestion"
	"example.com/rudp/recovery"
)

func TestBadUsage(t *testing.T) {
	t.Parallel()
	for args, cause := range map[string]string{
		"":                                      "HOST PORT",
		"--no-such-flag":                        "unknown flag",
		"sned 127.0.0.1:9 f":                    "rudpcat send",
		"127.0.0.1":                             "not HOST:PORT",
		"127.0.0.1 65536":                       "not HOST:PORT",
		"::1:9":                                 "[::1]:9000",
		"-l":                                    "[HOST:]PORT",
		"-k 127.0.0.1:9":                        "-k needs -l",
		"127.0.0.1:9 --code short":              "16",
		"127.0.0.1:9 --code-file /no/such":      "no such file",
		"127.0.0.1:9 --code-file /dev/zero":     "64 KiB",
		"127.0.0.1:9 --recovery what":           "newreno",
		"127.0.0.1:9 --recovery newreno:a=b":    "a",
		"127.0.0.1:9 --cc what":                 "aimd",
		"127.0.0.1:9 --limit 5Mb":               "5Mbit or 5MB",
		"127.0.0.1:9 --timeout 1ms":             "--timeout",
		"send 127.0.0.1:9":                      "PATH...",
		"send 127.0.0.1:9 . --compress=maybe":   "auto, on or off",
		"send 127.0.0.1:9 . --exclude [":        "--exclude",
		"recv 9000":                             "-l",
		"cp a b":                                "host:PATH",
		"cp a:x b:y":                            "not both",
		"cp a:x b:y .":                          "one machine",
		"cp --ssh false;true . a:":              "--ssh",
		"cp --ssh false --port 9-1 . a:":        "--port",
		"perf 127.0.0.1:9 --compare le/nobody":  "aimd",
		"perf 127.0.0.1:9 -R --cc aimd":         "the listener sends",
		"-4 -6 127.0.0.1:9":                     "not both",
		"cp --no-udp --require-udp . a:":        "not both",
		"cp . a::module":                        "rsync daemon",
		"127.0.0.1:9 --interface no-such":       "no network interface",
		"127.0.0.1:9 --interface a --standby a": "twice",
		"-l 9 --standby a":                      "the end that dials",
		"keygen extra":                          "usage",
	} {
		p := rudpcat(t, strings.Fields(args)...).exits(exitUsage, cause)
		p.wantOutput("")
		if strings.Count(p.stderr.String(), "\n") != 1 {
			t.Errorf("%q: want one line, got %q", args, &p.stderr)
		}
	}
	rudpcat(t, "127.0.0.1:9").withEnv(codeVariable+"=").exits(exitUsage, codeVariable)
}

func TestInformation(t *testing.T) {
	t.Parallel()
	var names []string
	for _, e := range slices.Concat(recovery.Catalog(), congestion.Catalog()) {
		names = append(names, "  "+e.Name+" ")
		for _, o := range e.Options {
			names = append(names, o.Name+"="+o.Valid())
		}
	}
	for args, want := range map[string][]string{
		"algorithms":                names,
		"--version":                 {"rudpcat "},
		"cp --help":                 {"Examples:", "--require-udp"},
		"completion bash":           {"complete "},
		"__complete send --cc aim":  {"aimd"},
		"__complete cp --compress=": {"auto"},
	} {
		out := rudpcat(t, strings.Fields(args)...).exits(0).stdout.String()
		for _, text := range want {
			if !strings.Contains(out, text) {
				t.Errorf("%q printed %q, without %q", args, out, text)
			}
		}
	}
	if a, b := rudpcat(t, "keygen").exits(0).stdout.String(), rudpcat(t, "keygen").exits(0).stdout.String(); a == b || len(a) < 17 {
		t.Errorf("keygen printed %q and %q", a, b)
	}
}

func TestRates(t *testing.T) {
	for text, want := range map[string]rateFlag{
		"40Mbit": 5e6, "40mbit/s": 5e6, "40Mbps": 5e6, "5MB": 5e6, "5 MB/s": 5e6, "1.5GB": 1.5e9, "2KiB": 2048, "8Mibit": 1 << 20, "1000B": 1000, "64kbit": 8000,
	} {
		var got rateFlag
		if err := got.Set(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v; want %v", text, float64(got), err, float64(want))
		}
	}
	for _, text := range []string{"", "5", "5M", "5Mb", "5mb/s", "0MB", "-5MB", "1bit", "5XB", "1e9B", strings.Repeat("9", 400) + "B"} {
		if new(rateFlag).Set(text) == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestDurations(t *testing.T) {
	for text, want := range map[string]time.Duration{"90": 90 * time.Second, "1h30m": 90 * time.Minute, "0.5": time.Second / 2, "-1s": 0, "soon": 0} {
		var got durationFlag
		if err := got.Set(text); time.Duration(got) != want || (err == nil) != (want != 0) {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
}

func TestDemo(t *testing.T) {
	t.Parallel()
	content := random(1e6)
	out := rudpcat(t, "demo", files(t, "f", content)+"/f").exits(0).stdout.String()
	for _, want := range []string{fmt.Sprintf("%x", sha256.Sum256([]byte(content))), "le-rack", "newreno/aimd", "10%"} {
		if !strings.Contains(out, want) {
			t.Errorf("the demo printed %q, without %q", out, want)
		}
	}
	rudpcat(t, "demo", "/no/such").exits(1, "no such file")
}

func TestPerf(t *testing.T) {
	t.Parallel()
	address := rudpcat(t, "perf", "-l", anyPort).listening()
	measure := func(args ...string) []byte {
		return []byte(rudpcat(t, append([]string{"perf", address, "--limit", "8Mbit"}, args...)...).exits(0).stdout.String())
	}
	var run perf.Result
	must(t, json.Unmarshal(measure("--json", "-t", "1.2s"), &run))
	if len(run.Intervals) != 2 || run.Bytes != run.Intervals[0].Bytes+run.Intervals[1].Bytes || run.Bytes == 0 || run.BitsPerSecond > 9e6 {
		t.Errorf("a run gave %+v", run)
	}

	var compared struct{ Ranking []perf.Result }
	must(t, json.Unmarshal(measure("--json", "-t", "200ms", "--compare", "tahoe", "le/resilient"), &compared))
	if r := compared.Ranking; len(r) != 2 || r[0].BitsPerSecond < r[1].BitsPerSecond || r[0].Recovery == r[1].Recovery {
		t.Errorf("a comparison gave %+v", r)
	}
	if text := string(measure("-t", "200ms", "-R")); strings.Count(text, "bit/s") != 2 {
		t.Errorf("a run printed %q", text)
	}
}

func TestRecordsDestroyNothing(t *testing.T) {
	t.Parallel()
	dir := files(t, "a.csv", "a", "b.csv", "b", "log", "earlier\n")
	rudpcat(t, "send", "127.0.0.1:9", "--stats", dir+"/a.csv", dir+"/b.csv").exits(exitUsage, "a.csv holds something else")
	rudpcat(t, "cp", "--ssh", "false", "--trace", dir+"/a.csv", dir, "far:").exits(exitUsage, "a.csv holds something else")
	command(t, "sh", "-c", `exec rudpcat -l 127.0.0.1:0 --stats "$0" <"$0"`, dir+"/a.csv").exits(exitUsage, "this command uses")
	command(t, "sh", "-c", `exec rudpcat cp --ssh false --stats /dev/stdout "$0" far: >>"$0/log"`, dir).exits(exitFailure)
	a, _ := os.ReadFile(dir + "/a.csv")
	log, _ := os.ReadFile(dir + "/log")
	if string(a) != "a" || !strings.HasPrefix(string(log), "earlier\n{") {
		t.Errorf("the files hold %q and %q", a, log)
	}
}

func TestAnEarlyFailureReplacesAnEarlierSuccess(t *testing.T) {
	t.Parallel()
	for flag, code := range map[string]int{"--exclude-from=missing": exitFailure, "--link-dest=": exitUsage, "--interface=missing": exitUsage} {
		dir := files(t, "stats", `{"version":1,"ok":true}`, "src/f", "f")
		rudpcat(t, "cp", flag, "--stats", dir+"/stats", dir+"/src", "far:").exits(code)
		if record := readStats(t, dir+"/stats"); record.OK || record.Error == "" || record.Started.IsZero() {
			t.Errorf("after %s, the record is %+v", flag, record)
		}
	}
	rudpcat(t, "cp", "-a", "--stats", "site/", "far:").exits(exitUsage, "--stats takes a FILE to write, and has taken site/")
}
