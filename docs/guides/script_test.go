//go:build unix

// Package guides has only tests, which run the commands that the guides show.
//
// Each guide NAME.md has a script, testdata/NAME.txtar, which sets the scene and
// checks the results. The commands and their output stand only in the guide. A
// script has these commands beside testscript's own:
//
//	step                 run the guide's next command, and compare its output
//	step &               start the command, and wait for the output that the guide shows
//	replace OLD NEW      rewrite the later commands and their output, as for a host's name
//	vary REGEXP          let matching text differ from the guide's, as a rate does
//	capture NAME REGEXP  set $NAME to the first group that matches in the last output
//	program FILE         write the guide's block of Go to FILE
//	sshd                 let ssh log in to the machine "far"; the condition [sshd] says if it can
//
// A command with the prompt "far$" runs with $WORK/far as its home and directory.
package guides

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"example.com/rudp/internal/sshrig"
)

// stepTimeout only ends a test that hangs, so it is far above what a step takes.
const stepTimeout = 2 * time.Minute

// A reader follows one guide.
type reader struct {
	guide        string
	env          []string
	steps        []step // those that have not run yet
	replacements []string
	varying      []*regexp.Regexp
	output       string // of the last step
}

type readerKey struct{}

func readerOf(ts *testscript.TestScript) *reader { return ts.Value(readerKey{}).(*reader) }

func (r *reader) step(ts *testscript.TestScript, mustFail bool, args []string) {
	if len(r.steps) == 0 {
		ts.Fatalf("the guide has no more commands")
	}
	s := r.steps[0]
	r.steps = r.steps[1:]
	replacer := strings.NewReplacer(r.replacements...)
	for i, line := range s.shown {
		s.shown[i] = replacer.Replace(line)
	}
	log, done := r.start(ts, s.machine, replacer.Replace(s.command))
	defer func() { ts.Logf("%s", r.output) }()

	background := slices.Equal(args, []string{"&"})
	deadline := time.After(stepTimeout)
	for {
		select {
		case err := <-done:
			r.output = ts.ReadFile(log)
			if (err != nil) != mustFail || background {
				ts.Fatalf("the command ended with: %v", err)
			}
			if line := missingLine(s.shown, r.output, r.varying); line != "" {
				ts.Fatalf("the output lacks this line of the guide:\n%s", line)
			}
			return
		case <-time.After(20 * time.Millisecond):
			r.output = ts.ReadFile(log)
			if background && missingLine(s.shown, r.output, r.varying) == "" {
				return
			}
		case <-deadline:
			ts.Fatalf("timed out, with this line missing:\n%s", missingLine(s.shown, r.output, r.varying))
		}
	}
}

// start runs a command line until it or the script ends, and returns the name of
// the file that takes its output.
func (r *reader) start(ts *testscript.TestScript, machine, line string) (log string, done <-chan error) {
	ts.Logf("%s$ %s", machine, line)
	home := filepath.Join(ts.Getenv("WORK"), cmp.Or(machine, defaultMachine))
	ts.Check(os.MkdirAll(home, 0o755))
	output, err := os.CreateTemp(ts.Getenv("TMPDIR"), "output")
	ts.Check(err)
	defer output.Close()

	cmd := exec.Command("sh", "-c", line)
	cmd.Dir = home
	cmd.Env = slices.Concat(r.env, []string{"HOME=" + home})
	cmd.Stdout, cmd.Stderr = output, output
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	ts.Check(cmd.Start())
	result := make(chan error, 1)
	exited := make(chan struct{})
	go func() {
		result <- cmd.Wait()
		close(exited)
	}()
	ts.Defer(func() {
		select {
		case <-exited:
		default:
			syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM)
			<-exited
		}
	})
	return output.Name(), result
}

var commands = map[string]func(ts *testscript.TestScript, neg bool, args []string){
	"step": func(ts *testscript.TestScript, neg bool, args []string) { readerOf(ts).step(ts, neg, args) },
	"sshd": serveSSH,
	"program": func(ts *testscript.TestScript, _ bool, args []string) {
		ts.Check(os.MkdirAll(filepath.Dir(ts.MkAbs(args[0])), 0o755))
		ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(goBlock.FindStringSubmatch(readerOf(ts).guide)[1]), 0o644))
	},
	"replace": func(ts *testscript.TestScript, _ bool, args []string) {
		r := readerOf(ts)
		r.replacements = slices.Insert(r.replacements, 0, args[0], args[1]) // the first that matches wins
	},
	"vary": func(ts *testscript.TestScript, _ bool, args []string) {
		r := readerOf(ts)
		r.varying = append(r.varying, regexp.MustCompile(args[0]))
	},
	"capture": func(ts *testscript.TestScript, _ bool, args []string) {
		m := regexp.MustCompile(args[1]).FindStringSubmatch(readerOf(ts).output)
		if m == nil {
			ts.Fatalf("the output does not match %s", args[1])
		}
		ts.Setenv(args[0], m[1])
	},
}

// serveSSH makes "ssh far" log in to $WORK/far, with OpenSSH at both ends, and sets $SSH_PORT.
func serveSSH(ts *testscript.TestScript, _ bool, _ []string) {
	work := ts.Getenv("WORK")
	for _, name := range []string{"ssh", "far", "bin"} {
		ts.Check(os.MkdirAll(filepath.Join(work, name), 0o755))
	}
	ssh, err := exec.LookPath("ssh")
	ts.Check(err)
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	ts.Check(err)
	ts.Defer(func() { listener.Close() })
	ts.Setenv("SSH_PORT", strconv.Itoa(listener.Addr().(*net.TCPAddr).Port))

	// The forced command only gives the far machine its own home and our PATH.
	forced := fmt.Sprintf(`ForceCommand=cd && PATH='%s' sh -c "$SSH_ORIGINAL_COMMAND"`, ts.Getenv("PATH"))
	rig, err := sshrig.Serve(work+"/ssh", listener, "-o", "SetEnv=HOME="+work+"/far", "-o", forced)
	ts.Check(err)
	ts.Check(os.WriteFile(work+"/bin/ssh", fmt.Appendf(nil, "#!/bin/sh\nexec %s -F %s \"$@\"\n", ssh, rig.Config()), 0o755))
}

// figure matches a number with its unit, and what a summary says of loss.
const figure = `no loss|repaired .* packets?\)|\d[\d.,]*( ?([kMG]?(B|bit/s)|[mµ]?s)\b)?`

func TestGuides(t *testing.T) {
	if testing.Short() {
		t.Skip("builds the commands")
	}
	checkout, err := filepath.Abs("../..")
	if err != nil {
		t.Fatal(err)
	}
	bin := t.TempDir()
	if out, err := exec.Command("go", "build", "-o", bin, "../../cmd/rudpcat", "../../bench").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}

	vars := append(goEnvironment(t), "CHECKOUT="+checkout, "FIGURE="+figure)

	guides, _ := filepath.Glob("*.md")
	for _, guide := range append(guides, "../../README.md") {
		name := strings.TrimSuffix(filepath.Base(guide), ".md")
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			follow(t, guide, "testdata/"+name+".txtar", bin, vars)
		})
	}
}

// goEnvironment returns the variables with which the go command finds its caches
// and its settings under another home.
func goEnvironment(t *testing.T) (vars []string) {
	names := []string{"GOCACHE", "GOENV", "GOPATH"}
	out, err := exec.Command("go", append([]string{"env"}, names...)...).Output()
	if err != nil {
		t.Fatal(err)
	}
	for i, value := range strings.Split(string(out), "\n")[:len(names)] {
		vars = append(vars, names[i]+"="+value)
	}
	return vars
}

// follow runs a guide's script, which must use up every command of the guide.
func follow(t *testing.T, guide, script, bin string, vars []string) {
	text, err := os.ReadFile(guide)
	if err != nil {
		t.Fatal(err)
	}
	r := &reader{guide: string(text), steps: parseSteps(string(text))}
	total := len(r.steps)
	t.Cleanup(func() {
		skipped := len(r.steps) == total && !sshrig.Available()
		if len(r.steps) > 0 && !skipped && !t.Failed() {
			t.Errorf("%s never runs %q", script, r.steps[0].command)
		}
	})
	testscript.Run(t, testscript.Params{
		Files: []string{script},
		Cmds:  commands,
		Condition: func(name string) (bool, error) {
			if name != "sshd" {
				return false, errors.New("unknown condition")
			}
			return sshrig.Available(), nil
		},
		Setup: func(env *testscript.Env) error {
			env.Setenv("PATH", strings.Join([]string{env.WorkDir + "/bin", bin, os.Getenv("PATH")}, ":"))
			env.Vars = append(env.Vars, vars...)
			env.Values[readerKey{}] = r
			r.env = slices.Concat(os.Environ(), env.Vars)
			return nil
		},
	})
}
