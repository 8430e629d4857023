package job

import (
	"errors"
	"os"
	"os/user"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
)

var errActedOn = errors.New("a shell or a log-in would act on what arrives there; receive into another directory, or give `recv --overwrite`")

// startupDirs are the places in a home, beside all hidden ones, from which some system runs programs unasked.
var startupDirs = []string{"bin", "Library", "AppData"}

// A startupGuard keeps a sender from planting what would give it the account: a new
// .ssh/authorized_keys replaces no file, and yet needs the same consent.
type startupGuard struct {
	dir      string   // the destination
	programs []string // the directories of $PATH, from dir
}

func newStartupGuard(dir string) *startupGuard {
	g := &startupGuard{dir: resolve(dir)}
	for _, searched := range filepath.SplitList(os.Getenv("PATH")) {
		if rel, err := filepath.Rel(g.dir, resolve(searched)); err == nil && rel != "." {
			g.programs = append(g.programs, filepath.ToSlash(rel))
		}
	}
	return g
}

// resolve returns the absolute path without links, as far as it exists.
func resolve(name string) string {
	name, _ = filepath.Abs(name)
	if real, err := filepath.EvalSymlinks(name); err == nil {
		return real
	}
	return name
}

// refuse is a [receive.Options.Refuse]. Some file systems ignore case, so it does too.
func (g *startupGuard) refuse(offered string) error {
	for entry := path.Clean(offered); entry != path.Dir(entry); entry = path.Dir(entry) {
		name := path.Base(entry)
		isStartup := name[0] == '.' || containsFold(startupDirs, name)
		if containsFold(g.programs, entry) || isStartup && isHome(filepath.Join(g.dir, path.Dir(entry))) {
			return errActedOn
		}
	}
	return nil
}

func containsFold(names []string, name string) bool {
	return slices.ContainsFunc(names, func(other string) bool { return strings.EqualFold(other, name) })
}

// isHome reports whether dir is the home of this user, or of the user who owns it.
func isHome(dir string) bool {
	here := new(disk.System).WorkingDir()
	info, err := here.Stat(dir, true)
	if err != nil {
		return false
	}
	is := func(home string) bool {
		other, err := here.Stat(home, true)
		return err == nil && info.Same(other)
	}
	if home, err := os.UserHomeDir(); err == nil && is(home) {
		return true
	}
	owner, err := user.LookupId(strconv.FormatInt(info.Owner.User, 10))
	return err == nil && is(owner.HomeDir)
}
