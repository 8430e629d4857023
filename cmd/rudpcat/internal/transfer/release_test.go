package transfer_test

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

// The fixture is what the release's own `recv` left, with mode 0600, when its sender
// was interrupted: the first 64 KiB of the lines 0000000 to 0039999.
func TestPartialOfTheReleaseResumes(t *testing.T) {
	const name = ".numbers.txt.72775a5aca93.rudpcat-partial"
	stored, err := os.ReadFile("testdata/" + name)
	must(t, err)
	var numbers strings.Builder
	for i := range 40_000 {
		fmt.Fprintf(&numbers, "%07d\n", i)
	}
	src, dest := tree{"numbers.txt": numbers.String()}.make(t), t.TempDir()
	must(t, os.WriteFile(dest+"/"+name, stored, 0o600))

	j := mirror(src, dest)
	j.send.Bet = 0
	if reused := j.mustSucceed(t).receiver.Progress().Reused; int(reused) != len(stored) {
		t.Errorf("%d of the partial's %d bytes were kept", reused, len(stored))
	}
	wantNames(t, dest, "numbers.txt")
	wantContent(t, dest+"/numbers.txt", numbers.String())
}
