//go:build unix

package remote

import (
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/report"
)

const installed = ".rudpcat/bin/rudpcat"

func newInstall(t *testing.T, ssh, program string) *machine {
	m := newMachine(t, ssh)
	m.script("near/bin/rudpcat", program)
	m.Install = &Installer{Console: report.Silent{}, Executable: m.home + "/near/bin/rudpcat"}
	return m
}

func (m *machine) installedFiles() (names []string) {
	entries, _ := os.ReadDir(m.home + "/.rudpcat/bin")
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

func TestInstallReplacesAnotherVersionOnce(t *testing.T) {
	t.Parallel()
	m := newInstall(t, enter, farProgram)
	m.script(installed, `echo 'rudpcat-greeting {"version":3}'; cat`)
	m.script("path/rudpcat", "echo an older one; exit 2")
	m.wantRun(installed, 2)
	first, _ := os.Stat(m.home + "/" + installed)
	m.wantRun(installed, 2)
	if second, _ := os.Stat(m.home + "/" + installed); !os.SameFile(first, second) || len(m.installedFiles()) != 1 {
		t.Errorf("the same program was copied again, or more than it is left: %q", m.installedFiles())
	}
	m.Install = nil
	m.wantRun(installed, 1)
}

func TestFailedInstallLeavesNothing(t *testing.T) {
	t.Parallel()
	for says, c := range map[string]struct{ program, tool, body string }{
		"SHA-256":      {farProgram, "gzip", "cat >/dev/null; echo other"},
		"does not run": {"exit 1", "other", ""},
		"put rudpcat-netbsd-arm.gz from the release's bundle into": {farProgram, "uname", "echo NetBSD armv7l"},
		"not built for": {farProgram, "uname", "echo Linux ../../x"},
	} {
		m := newInstall(t, enter, c.program)
		m.script("path/"+c.tool, c.body)
		if err := m.wantFailure(says); !Permanent(err) || len(m.installedFiles()) > 0 {
			t.Errorf("%s: it would be retried, or has left %q", says, m.installedFiles())
		}
	}
}

func TestInstallResumes(t *testing.T) {
	t.Parallel()
	padding := make([]byte, 30_000)
	rand.Read(padding)
	// Each log-in breaks after the script and 20,000 bytes, of about 35,000.
	m := newInstall(t, `[ "$1" = -V ] && exit; shift; cd; case $* in *uname*) dd bs=1 count=22000 2>/dev/null | sh -c "$*" ;; *) exec sh -c "$*" ;; esac`,
		fmt.Sprintf("%s; exit\n# %x", farProgram, padding))
	if err := m.wantFailure("resumes"); Permanent(err) {
		t.Error("a break is not worth a retry")
	}
	m.wantRun(installed, 2)
	if len(m.installedFiles()) != 1 {
		t.Errorf("it has left %q", m.installedFiles())
	}
}

func TestInstallNoticesASilentBreak(t *testing.T) {
	t.Parallel()
	m := newInstall(t, `[ "$1" = -V ] && exit; echo rudpcat-system $(uname -sm); echo rudpcat-received 0; exec sleep 600`, farProgram)
	m.StartTimeout = 50 * time.Millisecond
	m.wantFailure("resumes")
}

func TestInstallTakesAnotherSystemFromTheBundle(t *testing.T) {
	t.Parallel()
	for _, dir := range []string{"near/bin/bundle", "near/lib/rudpcat"} {
		m := newInstall(t, enter, "exit 1")
		m.script("path/uname", "echo NetBSD aarch64")
		path := filepath.Join(m.home, dir, "rudpcat-netbsd-arm64.gz")
		m.script(dir+"/other", "")
		os.WriteFile(path, []byte("<html>Not found</html>"), 0o644)
		m.wantFailure("not a whole gzip file")
		os.WriteFile(path, compress([]byte("#!/bin/sh\n"+farProgram)), 0o644)
		m.wantRun(installed, 2)
	}
}

func TestInstallBuildsAnotherSystemInACheckout(t *testing.T) {
	m := newInstall(t, enter, "exit 1")
	m.script("path/uname", "echo NetBSD i686")
	m.script("near/go.mod", "module example.com/rudp")
	m.script("built", farProgram)
	m.script("tools/go", `[ "$GOOS/$GOARCH $GOPROXY $CGO_ENABLED" = "netbsd/386 off 0" ] && test -f go.mod && cp ../built "$5"`)
	t.Setenv("PATH", m.home+"/tools:"+os.Getenv("PATH"))
	m.wantRun(installed, 2)
}

func TestInstallBuildsWhereThisProgramDoesNotRun(t *testing.T) {
	m := newInstall(t, enter, "exit 1")
	m.script("near/go.mod", "module example.com/rudp")
	m.script("built", farProgram)
	m.script("tools/go", `cp ../built "$5"`)
	t.Setenv("PATH", m.home+"/tools:"+os.Getenv("PATH"))
	m.wantRun(installed, 3)
}

// windowsServer returns an ssh to a cmd.exe whose complaint, with %s for the command, is given.
func windowsServer(complaint string) string {
	return `[ "$1" = -V ] && exit; shift; cd; set -- $*; program=$(printf %s "$1" | tr '\\' /); case $1 in
		powershell | *.exe) command -v "$program" >/dev/null && shift && exec "$program" "$@" ;; esac
		printf "` + complaint + `\r\n" "$1" >&2; exit 1`
}

func TestProgramIsFoundOnWindowsInAnyLanguage(t *testing.T) {
	t.Parallel()
	for _, complaint := range []string{
		`'%s' is not recognized as an internal or external command,\r\noperable program or batch file.`,
		`Der Befehl \"%s\" ist entweder falsch geschrieben`,
		`%s : The term '' is not recognized as a cmdlet\r\nAt line:1 char:1\r\n    + FullyQualifiedErrorId : CommandNotFoundException`,
	} {
		m := newMachine(t, windowsServer(complaint))
		m.wantFailure("--install")
		m.script(installed+".exe", farProgram)
		m.wantRun("./"+installed+".exe", 3)
		m.wantRun("./"+installed+".exe", 1)
	}
}

func TestInstallOnWindows(t *testing.T) {
	t.Parallel()
	pwsh, err := exec.LookPath("pwsh")
	if err != nil {
		t.Skip("PowerShell is not installed")
	}
	padding := make([]byte, 30_000)
	rand.Read(padding)
	m := newInstall(t, windowsServer("'%s' is not recognized"), "exit 1")
	m.script("near/bin/bundle/other", "")
	os.WriteFile(m.home+"/near/bin/bundle/rudpcat-windows-arm64.exe.gz", compress(fmt.Appendf(nil, "#!/bin/sh\n%s; exit\n# %x", farProgram, padding)), 0o644)
	m.script(installed+".exe", `echo 'rudpcat-greeting {"version":3}'; cat`)
	// Here a program needs a mode, so the script's file is made for it. Each log-in breaks as in TestInstallResumes.
	m.script("pwsh", fmt.Sprintf(`cp "$0" .rudpcat/bin/.new.$$.exe; PROCESSOR_ARCHITECTURE=ARM64 exec %s "$@"`, pwsh))
	m.script("path/powershell", `dd bs=1 count=24000 2>/dev/null | ./pwsh "$@"`)
	m.wantFailure("resumes")
	m.wantRun("./"+installed+".exe", 3)
	if files := strings.Join(m.installedFiles(), " "); strings.Contains(files, ".part") || strings.Contains(files, ".old") {
		t.Errorf("it has left %s", files)
	}
}
