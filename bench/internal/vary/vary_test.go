package vary

import (
	"bytes"
	"encoding/csv"
	"io"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"example.com/rudp/bench/lab"
)

func TestValues(t *testing.T) {
	for text, want := range map[string]string{
		"0,1%,5%": "0 1% 5%", "1..4": "1 2 3 4", "0..2%": "0% 1% 2%", "0.1%..0.3%:0.1%": "0.1% 0.2% 0.3%",
		"500k..2M:500k": "500k 1000k 1500k 2000k", "250ms..1s:x2": "250ms 500ms 1000ms", "1, 3..4": "1 3 4", "../a.gz": "../a.gz",
		"": "want NAME=VALUES", "5..1": "rising", "1..5%": "rising", "0..8:x2": "rising", "1..8:0": "rising", "1..x": "rising", "1..1e9": "at most 1000",
	} {
		a, err := parseAxis("x=" + text)
		if got := strings.Join(a.values, " "); err == nil && got != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %q, %v; want %q", text, got, err, want)
		}
	}
}

func TestAGridGivesTheSameBytesTwice(t *testing.T) {
	dirs := []string{t.TempDir(), t.TempDir()}
	var out bytes.Buffer
	for _, dir := range dirs {
		out.Reset()
		err := Command([]string{
			"n=2,8", "loss=0,5%", "--recovery", "rack", "--recovery", "le", "--cc", "fixed:packets={n}",
			"--time", "1050ms", "--seeds", "3", "--format", "csv", "--out", dir,
		}, lab.Algorithms{}, &out, io.Discard)
		if err != nil {
			t.Fatal(err)
		}
	}
	for _, name := range []string{"results.txt", "results.csv", "results.json", "goodput.png", "goodput.csv", "throughput-delay.png"} {
		first, err1 := os.ReadFile(filepath.Join(dirs[0], name))
		second, err2 := os.ReadFile(filepath.Join(dirs[1], name))
		if err1 != nil || err2 != nil || !bytes.Equal(first, second) {
			t.Errorf("%s differs: %v, %v", name, err1, err2)
		}
	}
	rows, err := csv.NewReader(&out).ReadAll()
	if err != nil || len(rows) != 9 {
		t.Fatalf("%d rows, %v", len(rows), err)
	}
	// Ten round trips of two segments in 1.05 s; only loss makes the seeds differ.
	if clean, lossy := strings.Join(rows[1][:7], " "), rows[8]; clean != "2 0 rack 3 0 0.219124 0" || lossy[0] != "8" || lossy[2] != "le" || lossy[6] == "0" {
		t.Errorf("rows %q and %q", clean, lossy)
	}
}

func vary(t *testing.T, args ...string) (stdout, stderr string) {
	t.Helper()
	var out, errs strings.Builder
	args = append(args, "--rate", "1M", "--time", "2s", "--seeds", "3", "--image", "svg", "--out", t.TempDir())
	if err := Command(args, lab.Algorithms{}, &out, &errs); err != nil {
		t.Fatal(err)
	}
	return out.String(), errs.String()
}

func TestRunsThatNoSeedVariesSaySo(t *testing.T) {
	const note = "In 1 of 2 rows the seed changed nothing"
	table, _ := vary(t, "loss=0,5%", "--recovery", "sack")
	if !strings.Contains(table, note) || regexp.MustCompile(`± 0(\.0*)?\s`).MatchString(table) {
		t.Errorf("the table lacks the note, or has an interval of zero:\n%s", table)
	}
	if data, warning := vary(t, "loss=0,5%", "--recovery", "sack", "--format", "csv"); !strings.Contains(warning, note) || strings.Count(data, ",true\n") != 1 {
		t.Errorf("the CSV is\n%s\nwith the warning %q", data, warning)
	}
}

func TestASettingAndAFigureOfOneNameGetTwoHeadings(t *testing.T) {
	if data, _ := vary(t, "queue=10,20", "--recovery", "sack", "--format", "csv"); !strings.HasPrefix(data, "queue_setting,") || !strings.Contains(data, ",queue,") {
		t.Errorf("the CSV is\n%s", data)
	}
}

func TestCopiesOfAFlowShareARow(t *testing.T) {
	data, _ := vary(t, "n=2,4", "--flow", "sack cc=fixed:packets=4 count={n} name=mine", "--warm-up", "1s", "--format", "csv")
	rows, err := csv.NewReader(strings.NewReader(data)).ReadAll()
	if err != nil || len(rows) != 3 {
		t.Fatal(data, err)
	}
	for i, want := range []float64{2, 4} {
		figure := func(name string) float64 {
			value, _ := strconv.ParseFloat(rows[i+1][slices.Index(rows[0], name)], 64)
			return value
		}
		if flows := figure("link") / figure("utilization"); rows[i+1][1] != "mine" || math.Abs(flows-want) > 0.01 || figure("jain") < 0.98 {
			t.Errorf("%q: the link carries %v such flows, and Jain's index is %v", rows[i+1][:2], flows, figure("jain"))
		}
	}
}
