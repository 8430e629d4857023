package remote

import (
	"cmp"
	"context"
	"crypto/sha256"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/throttle"
	"example.com/rudp/units"
)

// The talk of --install has a log-in of its own:
//
//	far:  rudpcat-system SYSTEM PROCESSOR [GZIP]    as uname -sm names them, and a word if it has gzip
//	near: a script, which ends in the line: install 'SHA-256' 'UPLOAD-ID' 'UPLOAD-SIZE'
//	far:  rudpcat-received COUNT                    how much of the upload it has; at once, and then each second
//	near: the rest of the upload
//	far:  rudpcat-installed OUTCOME
//
// The program gets its name only if it is whole and runs.
const (
	systemMarker    = "rudpcat-system "
	receivedMarker  = "rudpcat-received "
	installedMarker = "rudpcat-installed "
)

// An installShell runs the far side of the talk.
type installShell struct {
	command []string // prints the first line, and runs the script from its standard input
	script  string
}

var (
	//go:embed install.sh
	shScript string
	//go:embed install.ps1
	powerShellScript string

	// This command holds nothing that cmd.exe would act on, as the far shell is not yet known.
	sh = installShell{shellLine(`echo; echo ` + systemMarker + `$(uname -sm) $(command -v gzip); exec sh -s`), shScript}

	powerShell = installShell{powerShellLine(`[Console]::WriteLine("` + "`n" + systemMarker + `Windows_NT $env:PROCESSOR_ARCHITECTURE gzip"); ` +
		`$ProgressPreference = 'SilentlyContinue'; ` +
		`$script = do { $line = [Console]::In.ReadLine(); $line } until ($null -eq $line -or $line.StartsWith('install ')); ` +
		`Invoke-Expression ($script -join [char]10)`), powerShellScript}
)

var (
	errUnfit        = errors.New("the program does not run there; build it with CGO_ENABLED=0, and see that the home directory is not mounted noexec")
	errOnWindows    = errors.New("it runs Windows")
	installFailures = map[string]error{
		"unwritten": errors.New("~/.rudpcat/bin cannot be written"),
		"damaged":   errors.New("the copy's SHA-256 is not the original's: the disk may be full, or none of sha256sum, shasum, sha256 and openssl is there"),
		"unfit":     errUnfit,
	}
)

// An Installer puts rudpcat into the far user's directory.
type Installer struct {
	Console report.Console
	Limit   units.Rate
	// Executable is this program's file, and Source the directory that it was compiled
	// from, if that is known. NewInstaller fills them in.
	Executable, Source string

	selfSent, selfUnfit bool
}

// install puts the program there. If the link breaks, the next call resumes.
func (s *SSH) install(ctx context.Context) error {
	err := s.installBy(ctx, sh)
	if err == errOnWindows {
		s.windows = true
	}
	if err != nil && s.windows {
		err = s.installBy(ctx, powerShell)
	} else if err == errUnfit && s.Install.giveUpOnSelf() {
		err = s.installBy(ctx, sh)
	}
	switch {
	case is[*LoginError](err) || ctx.Err() != nil:
		return peer.FirstCause(ctx, err)
	case is[*missingError](err) || errors.Is(err, errNoStart):
		return &installError{s.Login, errors.New("the account runs neither sh nor PowerShell for this key; copy a rudpcat built for that system onto its PATH")}
	case err != nil:
		return &installError{s.Login, err}
	}
	if s.Program == DefaultProgram && s.windows {
		s.prove(s.windowsSearch())
	} else if s.Program == DefaultProgram {
		s.prove(s.search())
	}
	return nil
}

func (s *SSH) installBy(ctx context.Context, shell installShell) error {
	p, err := s.spawn(ctx, shell.command, nil)
	if err != nil {
		return err
	}
	defer p.Stop()
	defer context.AfterFunc(ctx, p.Stop)()
	marker, line, err := s.awaitStart(ctx, p, systemMarker, greetingMarker)
	if err != nil {
		return err
	}
	words := strings.Fields(line)
	if marker != systemMarker || len(words) < 2 {
		return errNoStart
	}
	far := platformOf(words[0], words[1])
	if far.system == "windows" && shell.script != powerShellScript { // the sh of Git or Cygwin
		return errOnWindows
	}
	program, err := s.Install.find(ctx, far)
	if err != nil {
		return err
	}
	upload := program
	if hasGzip := len(words) > 2; hasGzip {
		upload = compress(program)
	}
	id := sha256.Sum256(upload)
	// A failure to write shows in the answer.
	fmt.Fprintf(p.stdin, "%sinstall '%x' '%x' '%d'\n", shell.script, sha256.Sum256(program), id[:8], len(upload))
	return s.upload(p, upload)
}

// upload follows the far side's own count, as ssh takes megabytes before it has sent them.
func (s *SSH) upload(p *process, data []byte) error {
	var received atomic.Int64
	defer s.Install.Console.ShowProgress(func() report.Reading {
		return report.Reading{Done: units.Bytes(received.Load()), Total: units.Bytes(len(data)), Note: "installing rudpcat"}
	})()
	timeout := cmp.Or(s.StartTimeout, forever)
	stall := time.AfterFunc(timeout, p.Stop)
	defer stall.Stop()
	for first := true; ; first = false {
		marker, rest, err := p.awaitLine(receivedMarker, installedMarker)
		switch {
		case err != nil:
			return &LoginError{Login: s.Login, Said: "the link broke during --install; the same command resumes it"}
		case marker == installedMarker && rest == "ok":
			s.Install.Console.Info("installed rudpcat in ~/.rudpcat/bin on %s", s.Login)
			return nil
		case marker == installedMarker && rest == "current":
			return nil
		case marker == installedMarker:
			return cmp.Or(installFailures[rest], errors.New(text.Quote(rest)))
		}
		n, _ := strconv.ParseUint(rest, 10, 31)
		have := min(int(n), len(data))
		if received.Swap(int64(have)) != int64(have) {
			stall.Reset(timeout)
		}
		if first {
			go s.Install.send(p.stdin, data[have:])
		}
	}
}

func (i *Installer) send(to io.WriteCloser, data []byte) {
	throttle.New(i.Limit).Writer(to).Write(data) // the script notices a short upload
	to.Close()
}
