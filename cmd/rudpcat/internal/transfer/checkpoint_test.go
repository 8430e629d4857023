package transfer

import (
	"fmt"
	"io"
	"testing"
)

func TestCheckpointCoversWhatWasOfferedBeforeIt(t *testing.T) {
	for flags, offered := range map[Flags][]string{
		0:         {"a", "b/x", "b.c/x", "b.txt", "z"},
		HardLinks: {"a", "b.txt", "z", "b.c/x", "b/x"},
	} {
		for i, through := range offered {
			for j, path := range offered {
				if got := (Checkpoint{Through: Path(through)}).Covers(path, flags); got != (j <= i) {
					t.Errorf("with flags %#x, it is %v that %s covers %s", flags, got, through, path)
				}
			}
		}
	}
	c := Checkpoint{"z", []Path{"b"}}
	if c.Covers("b", 0) || c.Covers("b/x", 0) || !c.Covers("b.txt", 0) {
		t.Error("an exception holds for other paths than its own and those below it")
	}
}

func TestCheckpointStopsAtTooManyFailures(t *testing.T) {
	var m Monitor
	m.Advance("a")
	for i := range MaxExceptions + 1 {
		m.Notice(NewNotice(SeverityContained, fmt.Sprint("b", i), "", io.ErrClosedPipe))
	}
	m.Advance("z")
	if got := m.Checkpoint().Through; got != "a" {
		t.Errorf("the checkpoint has gone past a failure that it does not list, to %s", got)
	}
}
