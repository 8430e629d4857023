package command

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"example.com/rudp/bench/lab"
	"example.com/rudp/netsim"
	"example.com/rudp/recovery"
	"example.com/rudp/trace"
	"example.com/rudp/units"
)

func bench(t *testing.T, args ...string) string {
	t.Helper()
	var out strings.Builder
	if err := dispatch(args, lab.Algorithms{}, &out, &out); err != nil {
		t.Fatalf("bench %q: %v", args, err)
	}
	return out.String()
}

func fileWith(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "input")
	if err := os.WriteFile(path, []byte(text), 0o666); err != nil {
		t.Fatal(err)
	}
	return path
}

func wantIn(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}

func TestRunExplains(t *testing.T) {
	dir := t.TempDir()
	out := bench(t, "run", "--recovery", "newreno-lrd", "--segments", "100", "--drop", "14,15,14:2,500", "--explain", "--out", dir)
	wantIn(t, out, "newreno-lrd:window=I,count=F with aimd:pace=off,hystart=off", "resend segment 14, transmission 3", "LRD Fig. 1 step 5",
		"resend segment 15, transmission 2", "cut: window", "never made transmission 1 of segment 500")
	if files, _ := filepath.Glob(filepath.Join(dir, "*")); len(files) != 10 {
		t.Errorf("wrote %q", files)
	}
}

func TestRunSaysWhatItsFiguresWouldHide(t *testing.T) {
	for flags, want := range map[string]string{
		"--warm-up 1s":       "The other columns above include it",
		"--rate-step 20s:1M": "before the rate step at 20s",
		"--cross 3M":         "cross traffic",
		"--aqm codel --ecn --cc fixed:packets=40":       "marked none",
		"--cc fixed:packets=40 --queue 50 --warm-up 1s": "1.92 Mbit/s", // 1438/1500 of the rate
	} {
		args := []string{"run", "--recovery", "rack", "--rate", "2M", "--time", "2.5s", "--image", "svg", "--out", t.TempDir()}
		wantIn(t, bench(t, append(args, strings.Fields(flags)...)...), want)
	}
	out := bench(t, "run", "--flow", "rack stop=1s", "--flow", "rack start=2s", "--rate", "500k", "--time", "3s", "--aqm", "codel", "--ecn", "--image", "svg", "--out", t.TempDir())
	wantIn(t, out, "never all ran at once")
	if strings.Contains(out, "note:") || strings.Contains(out, "warm-up") {
		t.Errorf("a needless note in:\n%s", out)
	}
}

func TestVaryStatesItsSettings(t *testing.T) {
	out := bench(t, "vary", "--recovery", "rack", "--cc", "vegas", "--segments", "5", "--seeds", "1", "--out", t.TempDir())
	wantIn(t, out, "recovery rack; cc vegas; segments 5")
}

const twoCases = `{
	"header": {"paths": {"p": {"mss": 500, "access_bps": 1e9, "access_delay_ms": 0, "bottleneck_bps": 1e9, "bottleneck_delay_ms": 10}}},
	"cases": [
		{"name": "clean", "path": "p", "rwnd": 8, "segments": 15, "drops": []},
		{"name": "two", "path": "p", "rwnd": 8, "segments": 60, "drops": [[20, 1], [22, 1]]}
	]}`

type replayed struct {
	Name, Algorithm      string
	Timeouts, Recoveries int
	Retransmits          []int
	DoneSeconds          float64 `json:"done_s"`
}

func TestReplay(t *testing.T) {
	lines := map[string]replayed{}
	for text := range strings.Lines(bench(t, "replay", fileWith(t, twoCases))) {
		var line replayed
		if err := json.Unmarshal([]byte(text), &line); err != nil || line.Retransmits == nil {
			t.Fatalf("%s: %v", text, err)
		}
		lines[line.Name+" "+line.Algorithm] = line
	}
	for _, algorithm := range []string{"tahoe", "reno", "reno_nobugfix", "newreno", "sack", "fack"} { // 1 + 2 + 4 + 8 segments take four round trips
		if line := lines["clean "+algorithm]; line.DoneSeconds != 0.08 || len(line.Retransmits) > 0 {
			t.Errorf("clean, %s: %+v", algorithm, line)
		}
	}
	for _, algorithm := range []string{"newreno", "sack", "fack"} {
		if line := lines["two "+algorithm]; !slices.Equal(line.Retransmits, []int{20, 22}) || line.Timeouts != 0 || line.Recoveries != 1 {
			t.Errorf("two, %s: %+v", algorithm, line)
		}
	}
	if line := lines["two reno"]; line.Timeouts != 1 {
		t.Errorf("two, reno: %+v", line)
	}
}

func TestPlotDrawsATraceThatWasCutShort(t *testing.T) {
	sack, _ := recovery.Parse("sack")
	flow := lab.Flow{Recovery: sack}
	flow.Size, flow.Drops = 50*lab.DefaultSegmentSize, []lab.Drop{{Segment: 3, Transmission: 1}}
	network := netsim.Symmetric(netsim.Link{Rate: units.Mbps, Delay: 50 * time.Millisecond})
	result, err := lab.Run(lab.Scenario{Network: network, Flows: []lab.Flow{flow}, Detail: true})
	if err != nil {
		t.Fatal(err)
	}
	var stored strings.Builder
	w := trace.NewWriter(&stored)
	for _, e := range result.Flows[0].Events {
		w.Trace(e)
	}
	if err := w.Flush(); err != nil {
		t.Fatal(err)
	}
	out := bench(t, "plot", fileWith(t, stored.String()+`{"ns":`), "--explain", "--out", t.TempDir())
	wantIn(t, out, "drawing what comes before", "resend segment 3, transmission 2", "RFC 6675")
}

func TestLRDExperiment(t *testing.T) {
	out := strings.Join(strings.Fields(bench(t, "-quick", "-only", "lrd-second", "-out", t.TempDir())), " ")
	wantIn(t, out, " newreno 1 ", " newreno-lrd I 0 4 ", " newreno-lrd II 0 4 ", " newreno-lrd III 0 4 ") // timeouts, resent
}

// Each link allows a known rate. The recording sends in its first second only, so it must start with the run.
func TestLinksOfVary(t *testing.T) {
	var burst strings.Builder
	for ms := range 100 {
		fmt.Fprintln(&burst, 10*ms)
	}
	for _, c := range []struct {
		args        []string
		column      string
		least, most float64
	}{
		{[]string{"--rates", fileWith(t, burst.String()+"10000\n"), "--time", "1s"}, "goodput", 0.7, 1.2},
		{[]string{"--delays", fileWith(t, "150\n"), "--segments", "1"}, "seconds", 0.3, 0.31},
		{[]string{"--police", "1M", "--police-burst", "10kB", "--rtt", "10ms", "--time", "3s"}, "goodput", 0.5, 1},
		{[]string{"--aqm", "codel", "--rate", "2M", "--rtt", "20ms"}, "queue", 1, 100},
	} {
		args := append([]string{"vary", "--recovery", "rack", "--seeds", "1", "--format", "csv", "--out", t.TempDir()}, c.args...)
		rows, err := csv.NewReader(strings.NewReader(bench(t, args...))).ReadAll()
		if err != nil {
			t.Fatal(err)
		}
		if got, _ := strconv.ParseFloat(rows[1][slices.Index(rows[0], c.column)], 64); got < c.least || got > c.most {
			t.Errorf("%q: %s is %v", c.args, c.column, got)
		}
	}
}

func TestEPLRTimesOutOnlyWhereThePaperMust(t *testing.T) {
	out := strings.Join(strings.Fields(bench(t, "-only", "eplr-pairs", "-out", t.TempDir())), " ")
	wantIn(t, out, " eplr 35 8 3 5 0 ") // pairs, timeouts, and their three causes
}

func TestBadInput(t *testing.T) {
	t.Chdir(t.TempDir())
	cases := func(old, replacement string) string {
		return fileWith(t, strings.Replace(twoCases, old, replacement, 1))
	}
	for _, c := range []struct {
		want string
		args []string
	}{
		{"unknown command", []string{"draw"}},
		{"choose from le-recovery-time", []string{"-only", "x"}},
		{"choose from le-rack", []string{"run", "--recovery", "nosuch"}},
		{"choose from resilient", []string{"run", "--cc", "nosuch"}},
		{"try \"rack cc=cubic\"", []string{"run", "--flow", "cubic"}},
		{"--reorder, which is missing", []string{"run", "--hold", "5ms"}},
		{"choose from clean", []string{"run", "--path", "moon"}},
		{"leaves nothing", []string{"run", "--warm-up", "10s"}},
		{"within the warm-up", []string{"run", "--warm-up", "5s", "--segments", "1"}},
		{"a size or a length", []string{"run", "--flow", "sack every=1s"}},
		{"over 100000 transfers", []string{"run", "--flow", "sack arrivals=1e6 size=1kB"}},
		{"choose from png", []string{"run", "--image", "gif"}},
		{"needs SACK blocks", []string{"run", "--recovery", "sack", "--sack-blocks", "0"}},
		{"transmissions from 1", []string{"run", "--drop", "14:0"}},
		{"at most 1000000 drops", []string{"run", "--drop", "0-9223372036854775807"}},
		{"such as 2%", []string{"run", "--loss", "10"}},
		{"such as 384k", []string{"run", "--rate", "NaN"}},
		{"million packets", []string{"run", "--rate", "100G", "--time", "1h"}},
		{"choose from cc=", []string{"run", "--flow", "sack begin=1s"}},
		{"after the run", []string{"run", "--flow", "sack start=20s"}},
		{"--loss is given twice", []string{"run", "--loss", "1%", "--loss", "2%"}},
		{"--seeds is given twice", []string{"vary", "--seeds", "1", "loss=1%", "--seeds=2"}},
		{"loss is given twice", []string{"vary", "loss=1%", "--loss", "2%"}},
		{"no flag holds {n}", []string{"vary", "n=1..3"}},
		{"such as 2%", []string{"vary", "loss=1%,5"}},
		{"over 100000 runs", []string{"vary", "queue=1..1000", "iw=1..1000"}},
		{"add --aqm", []string{"run", "--ecn"}},
		{"choose from droptail", []string{"run", "--aqm", "blue"}},
		{"not both", []string{"run", "--rate", "1M", "--rates", fileWith(t, "1\n")}},
		{"nothing to plot from 5s", []string{"run", "--segments", "1", "--zoom", "5s..6s"}},
		{"not a rudp trace", []string{"pcap", fileWith(t, "hello"), "x.pcap"}},
		{"not a rudp trace", []string{"plot", fileWith(t, "hello")}},
		{"not a file of cases", []string{"replay", fileWith(t, "hello")}},
		{"no cases", []string{"replay", fileWith(t, "{}")}},
		{"unknown path", []string{"replay", cases(`"path": "p"`, `"path": "q"`)}},
		{"is not [segment", []string{"replay", cases("[22, 1]", "[22]")}},
		{"rwnd and segments", []string{"replay", cases(`"rwnd": 8`, `"rwnd": 0`)}},
		{"input:2: unknown step", []string{"script", fileWith(t, "use sack\n0 jump")}},
	} {
		if err := dispatch(c.args, lab.Algorithms{}, io.Discard, io.Discard); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("bench %q: %v; want %q", c.args, err, c.want)
		}
	}
}

func TestNoPlotOfAnEarlierRunIsLeft(t *testing.T) {
	for _, c := range []struct{ first, second, stale string }{
		{"run --recovery sack --recovery reno", "run", "windows.*"},
		{"vary --seeds 1 --metric timeouts", "vary --seeds 1", "timeouts.*"},
		{"vary --seeds 1 --image pdf", "vary --seeds 1", "*.pdf"},
	} {
		dir := t.TempDir()
		own := filepath.Join(dir, "completion.csv")
		if err := os.WriteFile(own, []byte("the user's"), 0o666); err != nil {
			t.Fatal(err)
		}
		for i, command := range []string{c.first, c.second} {
			if !strings.Contains(command, "--image") {
				command += " --image svg" // the quickest to draw
			}
			bench(t, append(strings.Fields(command), "--segments", "5", "--out", dir)...)
			if found, _ := filepath.Glob(filepath.Join(dir, c.stale)); (len(found) > 0) != (i == 0) {
				t.Errorf("after %q, %s matches %q", command, c.stale, found)
			}
		}
		if _, err := os.Stat(own); err != nil {
			t.Error(err)
		}
	}
}
