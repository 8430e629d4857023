package shell

import (
	"strings"
)

// The letters of OpenSSH's options.
const (
	switches   = "1246afgknqstvxyACGKMNTVXY"
	withValues = "bceilmopwBDEFIJLOPQRSW"
	// plainOnly ask for no session, or for one that only ssh can give.
	noSessionOptions = "GVOQ"
	plainOnly        = noSessionOptions + "fMwXY"
	// ofTheSession cannot be undone by a later option, and so are kept from the log-in.
	ofTheSession = "CNnsW"
)

// Arguments is a command line of ssh's.
type Arguments struct {
	// Plain has all that is for ssh, as it was given.
	Plain []string
	// Own has rudpcat's long options, with their values.
	Own []string

	options     []option
	destination string
	command     []string
	understood  bool
}

type option struct {
	letter byte
	value  string
}

// ParseArguments reads options before and after the host, as ssh does. takesValue says
// whether one of rudpcat's long options does. What it cannot read is left to plain ssh.
func ParseArguments(args []string, takesValue func(name string) bool) *Arguments {
	a := &Arguments{understood: true}
	for optionsEnded := false; len(args) > 0; {
		used := 1
		switch arg := args[0]; {
		case arg == "--" && !optionsEnded:
			optionsEnded = true
		case strings.HasPrefix(arg, "--") && !optionsEnded:
			if takesValue(arg[2:]) {
				used = min(2, len(args))
			}
			a.Own = append(a.Own, args[:used]...)
			args = args[used:]
			continue
		case len(arg) > 1 && arg[0] == '-' && !optionsEnded:
			used = a.parseOptions(args)
		case a.destination == "":
			a.destination = arg
		default:
			a.command = args
			used = len(args)
		}
		a.Plain = append(a.Plain, args[:used]...)
		args = args[used:]
	}
	return a
}

// parseOptions reads one word of letters, and returns how many words that took.
func (a *Arguments) parseOptions(args []string) (used int) {
	for rest := args[0][1:]; rest != ""; {
		letter := rest[0]
		rest = rest[1:]
		switch takesValue := strings.IndexByte(withValues, letter) >= 0; {
		case strings.IndexByte(switches, letter) >= 0:
			a.options = append(a.options, option{letter: letter})
		case takesValue && rest != "":
			a.options = append(a.options, option{letter, rest})
			return 1
		case takesValue && len(args) > 1:
			a.options = append(a.options, option{letter, args[1]})
			return 2
		default:
			a.understood = false
		}
	}
	return 1
}

func (a *Arguments) find(letter byte) (value string, given bool) {
	for _, o := range a.options {
		if o.letter == letter {
			return o.value, true
		}
	}
	return "", false
}

func (a *Arguments) has(letters string) bool {
	for _, o := range a.options {
		if strings.IndexByte(letters, o.letter) >= 0 {
			return true
		}
	}
	return false
}

// needPlainSSH reports whether the arguments alone show that.
func (a *Arguments) needPlainSSH() bool {
	return !a.understood || a.destination == "" || a.destination[0] == '-' || a.has(plainOnly)
}

// loginOptions returns those that ssh gets when it starts rudpcat.
func (a *Arguments) loginOptions() (words []string) {
	for _, o := range a.options {
		if strings.IndexByte(ofTheSession, o.letter) >= 0 {
			continue
		}
		words = append(words, "-"+string(o.letter))
		if strings.IndexByte(withValues, o.letter) >= 0 {
			words = append(words, o.value)
		}
	}
	return words
}
