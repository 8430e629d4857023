package remote

import (
	"context"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"unicode/utf16"

	"example.com/rudp/cmd/rudpcat/internal/text"
)

// The scripts for the far side are one line each, for sh. They run the same from
// any log-in shell.
const (
	// searchScript adds the places that the PATH of an ssh command usually lacks.
	searchScript = `echo rudpcat-"search"; ` +
		`p=$(PATH="$HOME/.rudpcat/bin:$PATH:$HOME/go/bin:$HOME/.local/bin"; command -v rudpcat) && exec "$p" "$0"; exit 127`
	// searchLine is what searchScript prints, and so shows that no forced command runs in its place.
	// A program that quotes the script does not print it.
	searchLine = "rudpcat-search\n"
	// installedOnWindows is a path from the home directory that cmd.exe and PowerShell both run.
	installedOnWindows = `.\.rudpcat\bin\rudpcat.exe`
	// pathOrCommandScript lets a path with spaces, $0, mean itself if it exists,
	// and otherwise runs its words. It takes the subcommand.
	pathOrCommandScript = `test -f "$0" && exec "$0" %[1]s; exec env "$@" %[1]s`
)

// A farCommand is one way to start rudpcat: ssh's arguments after the host.
type farCommand struct {
	args     []string
	searches bool
	windows  bool // it is tried only if the far side is known to run Windows
}

// shellLine returns the command line for a far shell that runs script with args.
func shellLine(script string, args ...string) []string {
	line := "sh -c " + farWord(script)
	for _, arg := range args {
		line += " " + farWord(arg)
	}
	return []string{line}
}

// powerShellLine returns a command line that runs script, whatever the far shell's rules for quotes.
func powerShellLine(script string) []string {
	encoded, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(script)))
	return []string{"powershell -NoProfile -NonInteractive -InputFormat None -EncodedCommand " + base64.StdEncoding.EncodeToString(encoded)}
}

// farCommands returns the ways to try, in turn, while the far shell finds no program.
// The plain one goes first: restricted accounts and Windows take no other.
func (s *SSH) farCommands(ctx context.Context) []farCommand {
	if s.proven != nil {
		return []farCommand{*s.proven}
	}
	commands := []farCommand{{args: []string{farWord(s.Program) + " " + s.Subcommand}}}
	words, err := splitWords(s.Program, false)
	switch {
	case windowsPath.MatchString(s.Program):
		return []farCommand{{args: []string{windowsWord(s.Program) + " " + s.Subcommand}}}
	case s.Program == DefaultProgram:
		commands = append(commands, s.search())
		if s.searchHint().holds() {
			slices.Reverse(commands)
		}
		commands = append(commands, s.windowsSearch())
		if s.windowsHint().holds() {
			s.windows = true
			slices.Reverse(commands)
		}
	case err == nil && len(words) > 1:
		commands[0].args = shellLine(fmt.Sprintf(pathOrCommandScript, s.Subcommand), append([]string{s.Program}, words...)...)
	default:
		words = []string{s.Program}
	}
	// A wrapper may run its arguments as they are, with no shell to split them.
	if !s.configuration(ctx).openSSH && !slices.ContainsFunc(words, text.NeedsQuotes) {
		commands = append(commands, farCommand{args: append(words, s.Subcommand)})
	}
	return commands
}

// programName is the part of Program by which a shell's complaint would name it.
func (s *SSH) programName() string { return s.Program[strings.LastIndexAny(s.Program, `/\ `)+1:] }

func (s *SSH) search() farCommand {
	return farCommand{args: shellLine(searchScript, s.Subcommand), searches: true}
}

func (s *SSH) windowsSearch() farCommand {
	return farCommand{args: []string{installedOnWindows + " " + s.Subcommand}, searches: true, windows: true}
}

// standInCommand is the only way that a StandIn tries: an account that cannot run it is
// left to plain ssh. The log-in shell stays, so that its environment can be read.
func (s *SSH) standInCommand(ctx context.Context) farCommand {
	command := s.search()
	if s.Program != DefaultProgram {
		command = s.farCommands(ctx)[0]
	}
	return farCommand{args: []string{command.args[0] + "; exit"}}
}

// prove notes the command that worked.
func (s *SSH) prove(command farCommand) {
	s.proven = &command
	if s.Program == DefaultProgram {
		s.searchHint().set(command.searches)
		s.windowsHint().set(command.windows)
	}
}
