package filter

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"example.com/rudp/internal/textfile"
)

const (
	// maxList is the most bytes that a list may have, and maxEntries the most entries.
	maxList    = 512 << 20
	maxEntries = 10_000_000
	// maxEntry is the most bytes that one entry may have.
	maxEntry = 64 << 10
)

var errNUL = fmt.Errorf("%w, or give --from0 if NULs end its entries", textfile.ErrNUL)

// ReadList passes each entry of a list to take, and stops at the first error.
//
// With nul, each entry ends in a NUL and is taken exactly. Otherwise the list is text with
// an entry to a line, in which blank lines and, as in rsync, those that start with # or ;
// are dropped.
func ReadList(list io.Reader, nul bool, take func(entry string) error) error {
	limited := &io.LimitedReader{R: list, N: maxList + 1}
	scanner, unit := bufio.NewScanner(textfile.NewReader(limited)), "line"
	scanner.Split(scanLines)
	if nul {
		scanner, unit = bufio.NewScanner(limited), "entry"
		scanner.Split(scanNULs)
	}
	scanner.Buffer(nil, maxEntry)
	number := 1
	for taken := 0; scanner.Scan(); number++ {
		entry := scanner.Text()
		if !nul {
			entry = cleanLine(entry)
		}
		if entry == "" {
			continue
		}
		taken++
		if taken > maxEntries {
			return fmt.Errorf("it is over the limit of %d million entries", maxEntries/1_000_000)
		}
		if err := take(entry); err != nil {
			return fmt.Errorf("%s %d: %w", unit, number, err)
		}
	}
	switch {
	case limited.N == 0:
		return fmt.Errorf("it is over the limit of %d MiB", maxList>>20)
	case errors.Is(scanner.Err(), bufio.ErrTooLong):
		return fmt.Errorf("%s %d is over the limit of %d KiB", unit, number, maxEntry>>10)
	}
	return scanner.Err()
}

// scanLines is a [bufio.SplitFunc] for lines that end in LF, CRLF or CR.
func scanLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := bytes.IndexAny(data, "\r\n\x00")
	switch {
	case end < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case end < 0, string(data[end:]) == "\r" && !atEOF:
		return 0, nil, nil
	case data[end] == 0:
		return 0, nil, errNUL
	case bytes.HasPrefix(data[end:], []byte("\r\n")):
		return end + 2, data[:end], nil
	}
	return end + 1, data[:end], nil
}

// scanNULs is a [bufio.SplitFunc] for entries that end in NUL.
func scanNULs(data []byte, atEOF bool) (advance int, entry []byte, err error) {
	entry, _, ended := bytes.Cut(data, []byte{0})
	if !ended && (!atEOF || len(data) == 0) {
		return 0, nil, nil
	}
	return min(len(entry)+1, len(data)), entry, nil
}

// cleanLine returns the entry on a line, or "" if there is none. Files that were
// joined have a byte-order mark at the start of each, and DOS ends a file with Ctrl-Z.
func cleanLine(line string) string {
	line = strings.TrimSuffix(strings.TrimPrefix(line, "\ufeff"), "\x1a")
	if strings.TrimSpace(line) == "" || line[0] == '#' || line[0] == ';' {
		return ""
	}
	return line
}

// ambiguities are the ways in which a pattern on a line may not be what its author sees.
// Taken as written it would match nothing, and so let a file be sent or deleted.
var ambiguities = []struct {
	form    *regexp.Regexp
	problem string
}{
	{regexp.MustCompile(`^[\s\pZ]|[\s\pZ]$|^[-+][\t\x{a0}]`), "starts or ends with white space: remove it, or write [ ] for a space that is part of the name"},
	{regexp.MustCompile(`^\p{Cf}|\p{Cf}$`), "starts or ends with an invisible character: remove it, or write * in its place"},
	{regexp.MustCompile(`\s#\s|\s\s#|\t#`), "seems to end in a comment: give that a line of its own, or write [#] if it is part of the name"},
	{regexp.MustCompile(`^".*"$|^'.*'$`), `is in quotes: remove them, or write ["] or ['] for one that is part of the name`},
	{regexp.MustCompile(`\\$`), `ends in a backslash: write / for a directory, or [\\] if it is part of the name`},
}

// CheckLine refuses a line of a list of rules that could be read in two ways.
func CheckLine(line string) error {
	_, pattern := cutSense(Exclude, line)
	for _, a := range ambiguities {
		if a.form.MatchString(pattern) {
			return fmt.Errorf("%q %s", line, a.problem)
		}
	}
	return nil
}
