package job

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestNothingIsPlantedInAHome(t *testing.T) {
	top := t.TempDir()
	home := filepath.Join(top, "me")
	for _, dir := range []string{"inbox", ".cache", "go/bin"} {
		if err := os.MkdirAll(filepath.Join(home, dir), 0o700); err != nil {
			t.Fatal(err)
		}
	}
	t.Setenv("HOME", home)
	t.Setenv("USERPROFILE", home)
	t.Setenv("PATH", filepath.Join(home, "go", "bin"))
	for _, c := range []struct{ dir, refused, taken string }{
		{"me", ".ssh .ssh/authorized_keys .bash_profile bin BIN/ls Library/LaunchAgents go/bin/ls", ". a.jpg project/.git project/bin go/src"},
		{"me/inbox/..", ".profile", "inbox/.profile"},
		{".", "me/.ssh me/.config/autostart", ".profile me me/notes"},
		{"me/inbox", "", ".ssh bin"},
		{"me/.cache", "", "a .b"},
	} {
		guard := newStartupGuard(top + "/" + c.dir)
		for paths, want := range map[string]error{c.refused: errActedOn, c.taken: nil} {
			for path := range strings.FieldsSeq(paths) {
				if err := guard.refuse(path); err != want {
					t.Errorf("%s in %s: got %v", path, c.dir, err)
				}
			}
		}
	}
}
