package main

import (
	"os"
	"strings"
	"testing"
)

func TestWindowsQuotesAreMended(t *testing.T) {
	t.Chdir(t.TempDir())
	os.WriteFile("'90s", nil, 0o600)
	for given, want := range map[string]string{
		`--exclude|'*.tmp'|a`:         `--exclude|*.tmp|a`,
		`--exclude='My|Own|Keys'|''`:  `--exclude=My Own Keys|`,
		`-e|'ssh|-p|22'|Ann's`:        `-e|ssh -p 22|Ann's`,
		`'90s|hits'|'open`:            `'90s|hits'|'open`,
		`far:9|My Documents"`:         `far:9|My Documents\`,
		`-e|"C:\My Tools\ssh.exe" -v`: `-e|"C:\My Tools\ssh.exe" -v`,
		`sub" --delete far:`:          "refused",
	} {
		args, err := mendWindowsQuotes(strings.Split(given, "|"))
		got := strings.Join(args, "|")
		if err != nil {
			got = "refused"
		}
		if got != want {
			t.Errorf("%s became %s, want %s", given, got, want)
		}
	}
}
