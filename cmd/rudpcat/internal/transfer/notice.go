package transfer

import (
	"errors"

	"example.com/rudp/cmd/rudpcat/internal/text"
)

// A Severity ranks notices. The values are part of the protocol.
type Severity byte

const (
	SeverityWarning     Severity = iota
	SeverityVanished             // a source went away after it was listed
	SeverityDeleteLimit          // MaxDelete has spared entries
	SeverityContained            // a failure that casts no doubt on other entries
	SeverityFailure              // any other, after which nothing more is deleted
)

// A Notice is something that the user should hear about one entry. Both ends
// get every notice.
type Notice struct {
	Text string // safe to show on a terminal

	Severity Severity
	Path     string // below the destination, of what was not copied; or ""
}

// Failure reports whether something was not done that should have been.
func (n Notice) Failure() bool { return n.Severity > SeverityWarning }

// NewNotice describes err. The user knows the entry as shown.
func NewNotice(s Severity, path, shown string, err error) Notice {
	return Notice{text.Quote(shown) + ": " + text.Escape(err.Error()), s, path}
}

// Warning returns a Notice that is no failure.
func Warning(shown, message string) Notice {
	return NewNotice(SeverityWarning, "", shown, errors.New(message))
}
