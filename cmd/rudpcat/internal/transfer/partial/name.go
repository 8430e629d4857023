package partial

import (
	"crypto/sha256"
	"encoding/hex"
	"regexp"
	"strings"
	"unicode/utf8"
)

// Suffix ends every name of this package.
const Suffix = ".rudpcat-partial"

// Name returns the name under which a file is assembled. Later versions must find
// it, so it never changes.
func Name(name string) string { return HiddenName(name, "") }

// MarkerName returns the name of the empty file that stands beside one that is being
// written in place.
func MarkerName(name string) string { return HiddenName(name, "/in place") }

// HiddenName returns one of the names that go with a file's. The hash tells long names and
// variants apart, and keeps clear of the user's own files.
func HiddenName(name, variant string) string {
	sum := sha256.Sum256([]byte(name + variant))
	n := min(len(name), 100)
	for n > 0 && n < len(name) && !utf8.RuneStart(name[n]) {
		n--
	}
	return "." + name[:n] + "." + hex.EncodeToString(sum[:6]) + Suffix
}

var hiddenNames = regexp.MustCompile(`(?s)^\..*\.[0-9a-f]{12}\.rudpcat-partial$`)

// IsName reports whether HiddenName may have given a name.
func IsName(name string) bool {
	return strings.HasSuffix(name, Suffix) && hiddenNames.MatchString(name)
}

// BackupName returns the name under which a backup is made. It is not that of the partial
// of a source with the backup's name.
func BackupName(name string) string { return HiddenName(name, "/backup") }
