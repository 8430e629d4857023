package text

import (
	"testing"
)

func TestShellWord(t *testing.T) {
	for word, want := range map[string]string{
		"hub:7000": "hub:7000", "": "''", "[::1]:7000": "'[::1]:7000'", "~/a b": "'~/a b'", "it's!": `'it'\''s'\!''`, "a\n": "'a\n'",
	} {
		if got := ShellWord(word); got != want {
			t.Errorf("ShellWord(%q) = %s, want %s", word, got, want)
		}
	}
}
