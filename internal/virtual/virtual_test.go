package virtual

import (
	"errors"
	"io"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"
)

func TestOutsideATestBinary(t *testing.T) {
	out, err := exec.Command("go", "run", "./testdata/hour").CombinedOutput()
	if want := "1h0m0s <nil>\n"; err != nil || string(out) != want {
		t.Errorf("got %q, %v; want %q", out, err, want)
	}
}

func TestInParallel(t *testing.T) {
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			if err := Run(func() error { time.Sleep(time.Hour); return io.EOF }); err != io.EOF {
				t.Errorf("Run gave %v, want the function's error", err)
			}
		})
	}
	wg.Wait()
}

func blockForEver() { <-make(chan int) }

func TestFailuresBecomeErrors(t *testing.T) {
	for name, c := range map[string]struct {
		f    func() error
		want string
	}{
		"panic":    {func() error { panic("boom") }, "panic: boom"},
		"deadlock": {func() error { blockForEver(); return nil }, "blockForEver"},
		"leak":     {func() error { go blockForEver(); return nil }, "blockForEver"},
	} {
		if err := Run(c.f); err == nil || strings.Count(err.Error(), c.want) != 1 {
			t.Errorf("%s: Run gave %v, want one mention of %q", name, err, c.want)
		}
	}
	if err := Run(func() error { go blockForEver(); return io.EOF }); !errors.Is(err, io.EOF) {
		t.Errorf("a leak hid the function's error: %v", err)
	}
}
