package remote

import (
	"os"
	"os/exec"
	"os/user"
	"runtime"
	"slices"
	"strings"
	"testing"
)

func TestFarWord(t *testing.T) {
	home := t.TempDir()
	t.Setenv("HOME", home)
	for _, shell := range []string{"sh", "bash", "fish", "tcsh"} {
		t.Run(shell, func(t *testing.T) {
			if _, err := exec.LookPath(shell); err != nil || runtime.GOOS == "windows" {
				t.Skip("not installed")
			}
			line, want := "/usr/bin/printf '[%s]'", ""
			for _, word := range []string{
				"rudpcat", "/opt/my tools/it's", "$(echo x);`echo y`*", "~/bin/a b", "a=b", "", `a\\b\'c\`, "wow!x !!", "{a,b}",
				searchScript, pathOrCommandScript,
			} {
				line += " " + farWord(word)
				want += "[" + strings.Replace(word, "~", home, 1) + "]"
			}
			if got, err := exec.Command(shell, "-c", line).Output(); string(got) != want || err != nil {
				t.Errorf("the shell read\n%s, %v; want\n%s", got, err, want)
			}
		})
	}
}

func TestWindowsKeepsItsBackslashes(t *testing.T) {
	got, err := splitWords(`"C:\Program Files\ssh.exe" -i C:\Users\me\key -F '\\nas\c fg'`, true)
	if want := []string{`C:\Program Files\ssh.exe`, "-i", `C:\Users\me\key`, "-F", `\\nas\c fg`}; !slices.Equal(got, want) || err != nil {
		t.Errorf("--ssh was split into %q, %v", got, err)
	}
	for program, want := range map[string]string{
		`C:\tools\rudpcat.exe`:         `C:\tools\rudpcat.exe cp-server`,
		`.\bin\rudpcat.exe`:            `.\bin\rudpcat.exe cp-server`,
		`C:\Program Files\rudpcat.exe`: `"C:\Program Files\rudpcat.exe" cp-server`,
		`C:\a&b\rudpcat.exe`:           `"C:\a&b\rudpcat.exe" cp-server`,
	} {
		s := SSH{Program: program, Subcommand: "cp-server"}
		if got := s.farCommands(t.Context())[0].args; !slices.Equal(got, []string{want}) {
			t.Errorf("%s is run as %q", program, got)
		}
	}
}

func TestExpandHome(t *testing.T) {
	me, err := user.Current()
	if err != nil || runtime.GOOS == "windows" {
		t.Skip("no account to name")
	}
	t.Chdir(t.TempDir())
	t.Setenv("HOME", "/elsewhere")
	t.Setenv("SUDO_USER", "")
	check := func(path, want string) {
		t.Helper()
		if got := ExpandHome(path); got != want {
			t.Errorf("%s means %s, want %s", path, got, want)
		}
	}
	mine := "~" + me.Username
	check("~", "/elsewhere")
	check("~/a", "/elsewhere/a")
	check("a/~", "a/~")
	check(mine+"/a/", me.HomeDir+"/a/")
	check("~$lock.docx", "~$lock.docx")
	os.Mkdir(mine, 0o700)
	check(mine+"/a", mine+"/a")
	t.Setenv("SUDO_USER", me.Username)
	check("~/a", me.HomeDir+"/a")
}
