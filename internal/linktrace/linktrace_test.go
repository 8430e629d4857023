package linktrace

import (
	"bytes"
	"compress/gzip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"example.com/rudp/units"
)

const ms = time.Millisecond

func file(t *testing.T, text string) string {
	name := filepath.Join(t.TempDir(), "trace")
	if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return name
}

func zipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	w.Write([]byte(text))
	w.Close()
	return b.String()
}

func TestEverySpellingReadsTheSame(t *testing.T) {
	want := Rate{times: []time.Duration{0, 4 * ms}, totals: []units.Bytes{1500, 4500}}
	for _, text := range []string{
		"0\n4\n4\n", "0\r\n4\r\n4", "0\r4\r4\r", "0,\n\"4\"\n4;\n", "\ufeff0\n 4\t\n\n4.0\n", "# LTE\n0\n4 # twice\n4\n",
		"\xff\xfe0\x00\n\x004\x00\n\x004\x00", "\xfe\xff\x000\x00\n\x004\x00\n\x004", zipped("0\n4\n4\n"),
	} {
		if got, err := ReadRate(file(t, text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: %+v, %v", text, got, err)
		}
	}
}

func TestErrorsNameTheLine(t *testing.T) {
	whole := zipped("1\n2\n")
	for text, want := range map[string]string{
		"1\n\nms\n": `line 3: "ms" is not`, "5\n4\n": "line 2: 4 comes after 5", "1\n-2\n": "line 2", "1 2\n": "line 1",
		"1.000\n": "line 1", "1\n#N/A\n": "line 2", "1700000000000\n": "line 1: 1700000000000 ms is beyond", "99999999999999999999": "beyond",
		"1\x00\n\x002\x00": "UTF-16 without a byte-order mark", "": "no numbers", "0\n0\n": "above 0", whole[:len(whole)-4]: "line 3: the gzipped file is cut short",
	} {
		if _, err := ReadRate(file(t, text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("rates %q: got %v, want %q", text, err, want)
		}
	}
	for _, bad := range []string{"NaN", "-1", "12,5", "60001", "1e999", "0x10"} {
		if _, err := ReadDelay(file(t, "1\n"+bad)); err == nil || !strings.Contains(err.Error(), "line 2") {
			t.Errorf("delay %q: got %v", bad, err)
		}
	}
}

func TestReplay(t *testing.T) {
	rate, _ := ReadRate(file(t, "0\n2\n2\n10\n"))
	replay := Replay{Rate: rate}
	for i, c := range []struct {
		ready time.Duration
		size  units.Bytes
		want  time.Duration
	}{
		{0, 1000, 0}, {0, 500, 0}, // they share an opportunity
		{0, 100, 2}, {3, 1500, 10}, // what is left at 2 ms is lost
		{10, 1500, 10}, {10, 1500, 12}, // the end of one lap meets the start of the next
		{1003, 4000, 1012},
	} {
		if got := replay.Send(c.ready*ms, c.size); got != c.want*ms {
			t.Errorf("packet %d leaves at %v, want %v", i, got, c.want*ms)
		}
	}
	later := Replay{Rate: rate.From(23 * ms)}
	if got, capacity := later.Send(0, 1), later.Capacity(0, 9*ms); got != 7*ms || capacity != 3000 {
		t.Errorf("from 23 ms: the first packet leaves at %v, and 9 ms carry %d; want 7ms and 3000", got, capacity)
	}
}

func TestDelaysRepeat(t *testing.T) {
	d, err := ReadDelay(file(t, "10\n12.5\n0\n"))
	if err != nil || d.At(19*ms) != 12500*time.Microsecond || d.From(-10*ms).At(10*ms) != 10*ms || d.Mean() != 7500*time.Microsecond {
		t.Errorf("%+v, %v", d, err)
	}
}

// FuzzRecordings checks that a file is either refused, or gives a trace that can be played.
func FuzzRecordings(f *testing.F) {
	for _, text := range []string{"0\n4\n4\n", "12.5\r\n1e2 # late\r\n", "\xff\xfe1\x00\n\x002\x00", "86400000\n", zipped("1\n2\n")} {
		f.Add(text, uint32(3))
	}
	f.Fuzz(func(t *testing.T, text string, offset uint32) {
		name, from := file(t, text), time.Duration(offset)*ms
		if rate, err := ReadRate(name); err == nil {
			replay := Replay{Rate: rate.From(from)}
			first, second := replay.Send(ms, Opportunity), replay.Send(ms, Opportunity)
			if first < ms || second < first || replay.Capacity(ms, second+1) < 2*Opportunity {
				t.Errorf("two packets that were ready at 1ms left at %v and %v", first, second)
			}
		}
		if delay, err := ReadDelay(name); err == nil {
			if d := delay.From(from).At(from); d < 0 || d > MaxDelay {
				t.Errorf("a delay of %v", d)
			}
		}
	})
}
