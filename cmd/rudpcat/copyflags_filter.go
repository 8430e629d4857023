package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/spf13/pflag"

	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/filter"
	"example.com/rudp/cmd/rudpcat/internal/usage"
)

// filterFlags choose what to copy.
type filterFlags struct {
	rules     []ruleArgument // in the order given, as the first match decides
	filesFrom string
	nul       bool
	readInput bool // a list has taken standard input
}

type ruleArgument struct {
	ruleFlag
	value string
}

// A ruleFlag is one of the flags that add to the rules.
type ruleFlag struct {
	to     *filterFlags
	name   string
	sense  string // empty for --filter, whose rules have their own
	isList bool
}

func (f ruleFlag) String() string { return "" }
func (f ruleFlag) Type() string   { return "stringArray" }

func (f ruleFlag) Set(value string) error {
	f.to.rules = append(f.to.rules, ruleArgument{f, value})
	return nil
}

func (c *filterFlags) addTo(f *pflag.FlagSet) {
	f.Var(ruleFlag{c, "exclude", filter.Exclude, false}, "exclude", "leave out what matches rsync's `PATTERN`; may be repeated")
	f.Var(ruleFlag{c, "include", filter.Include, false}, "include", "keep what matches `PATTERN` from later rules")
	f.Var(ruleFlag{c, "exclude-from", filter.Exclude, true}, "exclude-from", "read --exclude patterns from `FILE`, or - for standard input")
	f.Var(ruleFlag{c, "include-from", filter.Include, true}, "include-from", "read --include patterns from `FILE`")
	f.VarP(ruleFlag{c, "filter", "", false}, "filter", "f", "add a `RULE`: '- PATTERN' or '+ PATTERN'")
	f.StringVar(&c.filesFrom, "files-from", "", "copy only the paths in `FILE`, which start from the one source")
	f.BoolVarP(&c.nul, "from0", "0", false, "the entries of lists end in NUL, as from find -print0")
}

// read gives o its rules and its names.
func (c *filterFlags) read(o *transfer.Options, warn func(string, ...any)) error {
	if runtime.GOOS == "windows" && c.rules != nil {
		o.Filter.Add(filter.Exclude, filter.IgnoreCase)
	}
	for _, r := range c.rules {
		if r.isList {
			if err := c.readRules(&o.Filter, r, warn); err != nil {
				return err
			}
		} else if err := addRule(&o.Filter, r.sense, r.value); err != nil {
			return usage.Errorf("--%s: %w", r.name, err)
		}
	}
	if o.Flags&transfer.FilesFrom == 0 {
		return nil
	}
	warned := false
	return c.readList("files-from", c.filesFrom, func(name string) error {
		// Unlike a rule, a name that is not there fails by itself, and so needs no refusal.
		if !c.nul && !warned && strings.TrimSpace(name) != name {
			warn("--files-from %s: %q starts or ends with white space, which counts as part of the name", text.Quote(c.filesFrom), name)
			warned = true
		}
		o.Names = append(o.Names, transfer.Path(withoutDetours(name)))
		return nil
	})
}

// withoutDetours takes each "dir/.." out of a listed name, as rsync does. It leaves "/./" and a
// final slash, which have meanings there, and a ".." that leads out of the source, to be refused.
func withoutDetours(name string) string {
	var kept []string
	for element := range strings.SplitSeq(name, "/") {
		if last := len(kept) - 1; element == ".." && last >= 0 && !slices.Contains([]string{"", ".", ".."}, kept[last]) {
			kept = kept[:last]
		} else {
			kept = append(kept, element)
		}
	}
	return strings.Join(kept, "/")
}

func (c *filterFlags) readRules(rules *filter.Rules, list ruleArgument, warn func(string, ...any)) error {
	warned := false
	return c.readList(list.name, list.value, func(line string) error {
		if !c.nul {
			if err := filter.CheckLine(line); err != nil {
				return usage.Mark(err)
			}
		}
		if !c.nul && !warned && !utf8.ValidString(line) {
			warn("--%s %s: %q is not UTF-8, and matches only names in that same encoding", list.name, text.Quote(list.value), line)
			warned = true
		}
		if err := addRule(rules, list.sense, line); err != nil {
			return usage.Mark(err)
		}
		return nil
	})
}

var filterWords = map[string]string{"-": filter.Exclude, "exclude": filter.Exclude, "+": filter.Include, "include": filter.Include}

func addRule(rules *filter.Rules, sense, value string) error {
	value = filepath.ToSlash(value) // on Windows a backslash parts names, and escapes nothing
	if filepath.VolumeName(strings.TrimLeft(value, "+- ")) != "" {
		return fmt.Errorf("%q would match nothing: a pattern starts from the top of the copy, and not from a drive", value)
	}
	if sense != "" || value == "!" {
		return rules.Add(sense, value)
	}
	if i := strings.IndexAny(value, " _"); i > 0 && filterWords[value[:i]] != "" {
		return rules.Add(filter.Exclude, filterWords[value[:i]]+value[i+1:])
	}
	return fmt.Errorf("%q is not supported: of rsync's rules, only '- PATTERN' and '+ PATTERN' are", value)
}

// readList passes each entry of the list that a flag names to take.
func (c *filterFlags) readList(flag, path string, take func(entry string) error) error {
	list, err := c.openList(path)
	if err == nil {
		defer list.Close()
		err = filter.ReadList(list, c.nul, take)
	}
	if err != nil {
		return fmt.Errorf("--%s %s: %w", flag, text.Quote(path), disk.Bare(err))
	}
	return nil
}

func (c *filterFlags) openList(path string) (io.ReadCloser, error) {
	if path == "-" {
		if c.readInput {
			return nil, errors.New("another list has read standard input")
		}
		c.readInput = true
		return io.NopCloser(os.Stdin), nil
	}
	list, err := os.Open(path)
	if err != nil && isRemotePath(path) {
		return nil, errors.New("no such file: a list must be on this machine")
	}
	return list, err
}
