package remote

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// A hint is an empty file that remembers something about a host, and so spares a log-in.
// Failing to keep one is no error.
type hint struct {
	path string // "" without a cache
	life time.Duration
}

// cachePath returns "" without a cache.
func (s *SSH) cachePath(kind string, identity ...string) string {
	if s.CacheDir == "" {
		return ""
	}
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", identity))
	return filepath.Join(s.CacheDir, fmt.Sprintf("%s-%x", kind, sum[:12]))
}

// searchHint holds for a host whose rudpcat is not on the PATH.
func (s *SSH) searchHint() hint {
	return hint{s.cachePath("search", fmt.Sprint(s.Command, s.Login, s.Login.Port)), forever}
}

// windowsHint holds for a Windows host whose rudpcat is where --install puts it.
func (s *SSH) windowsHint() hint {
	return hint{s.cachePath("windows", fmt.Sprint(s.Command, s.Login, s.Login.Port)), forever}
}

// A finding is a pair of hints: that something has been seen once, and that it has been seen again.
type finding struct{ once, again hint }

func (f finding) holds() bool { return f.once.holds() || f.again.holds() }

func (f finding) note() {
	if _, err := os.Stat(f.once.path); err == nil && !f.once.holds() { // log-ins that fail together count once
		f.again.renew()
	} else {
		f.once.renew()
	}
}

// standInHints are what is known of an account that a StandIn has had to leave to plain ssh.
type standInHints struct {
	// restricted: it has refused rudpcat, or run a forced command in its place. The first
	// time counts for little, as a log-in script that fails looks the same.
	restricted finding
	// missing: it has had no rudpcat that runs. The first time does not count, as its user may be about to install one.
	missing finding
}

func (s *SSH) standInHints(ctx context.Context) standInHints {
	config := s.configuration(ctx)
	c := config.settings
	account := slices.Concat([]string{s.Program, s.Login.Host}, c["user"], c["hostname"], c["port"], c["identityfile"])
	if !config.openSSH { // OpenSSH's settings are the same wherever an option is given
		account = append(account, fmt.Sprint(s.Command, s.Login))
	}
	find := func(kind string, once, again time.Duration) finding {
		return finding{hint{s.cachePath(kind, account...), once}, hint{s.cachePath("still-"+kind, account...), again}}
	}
	return standInHints{
		restricted: find("restricted", time.Hour, 7*24*time.Hour),
		missing:    find("missing", 0, time.Hour),
	}
}

func (h standInHints) clear() {
	for _, known := range []hint{h.restricted.once, h.restricted.again, h.missing.once, h.missing.again} {
		known.set(false)
	}
}

// holds allows for a clock that has been set back, or a file server's that is ahead.
func (h hint) holds() bool {
	info, err := os.Stat(h.path)
	return err == nil && time.Since(info.ModTime()).Abs() < h.life
}

func (h hint) set(holds bool) {
	if !holds {
		os.Remove(h.path)
	} else if !h.holds() {
		h.renew()
	}
}

func (h hint) renew() {
	if h.path != "" {
		os.MkdirAll(filepath.Dir(h.path), 0o700)
		os.Remove(h.path)
		os.WriteFile(h.path, nil, 0o600)
	}
}
