package main

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"example.com/rudp/bench/internal/pathspec"
	"example.com/rudp/bench/peers/internal/netpath"
)

// The contenders.
const (
	rudp       = "rudp"
	library    = "library" // rudp in a node, where rudp itself is rudpcat
	bbr        = "bbr"
	cubic      = "cubic"
	mptcp      = "mptcp"
	quic       = "quic"
	kcp        = "kcp"
	ceiling    = "ceiling"
	rsync      = "rsync"
	plainRsync = "rsync-a" // without compression, which spends the least CPU
	scp        = "scp"

	sshForward = "ssh"
	plainSSH   = "openssh"

	// own is the pair that -recovery and -cc name. Its results are kept as "own:" and their names.
	own = "own"
)

var (
	labels = map[string]string{
		rudp: "rudp", bbr: "Linux BBR", cubic: "Linux CUBIC", quic: "quic-go", kcp: "kcp-go", ceiling: "Bare UDP",
		library: "rudp's library", rsync: "rsync -az", plainRsync: "rsync -a", scp: "scp", sshForward: "ssh -L", plainSSH: "ssh", mptcp: "Multipath TCP", own: "",
	}
	everyone = []string{rudp, bbr, cubic, quic, kcp}
)

// kindOf returns the name by which -contenders chooses a contender.
func kindOf(who string) string {
	kind, _, _ := strings.Cut(who, ":")
	return kind
}

func label(who string) string {
	if name, ok := strings.CutPrefix(who, own+":"); ok {
		return name
	}
	return labels[who]
}

// withOwn adds the user's pair to trials that only need a sender.
func (in inputs) withOwn(trials []trial) []trial {
	for i := range trials {
		if in.own != "" {
			trials[i].contenders = append([]string{in.own}, trials[i].contenders...)
		}
	}
	return trials
}

// A trial is one experiment, run for each case, contender and seed.
type trial struct {
	name, title    string
	contenders     []string
	cases          []trialCase
	views          []view
	caseViews      map[string][]view // in place of views, where the cases measure different things
	seedsPerRepeat int
	ratios         []string // rivals to divide rudp's figures by
	// sideBySide holds the paths of the cases that need not have the machine to themselves.
	sideBySide map[string]netpath.Spec
}

type trialCase struct {
	name string
	run  runFunc
}

// allTrials joins the lists that the files named trials_*.go keep.
func allTrials(in inputs) []trial {
	return slices.Concat(
		in.withOwn(pathTrials(in)),
		in.withOwn(timedTrials(in)),
		[]trial{linuxTrial(in)},
		[]trial{returnTrial(), linksTrial(in)},
		copyTrials(),
		[]trial{tunnelTrial(), shellTrial()},
		loopbackTrials(),
	)
}

// inputs are the files of paths, and the user's contender if there is one.
type inputs struct {
	paths, recorded, awkward []pathspec.Entry
	own                      string
}

func (o options) readInputs() (in inputs, err error) {
	var errs [3]error
	if o.sender != "" {
		in.own = own + ":" + strings.TrimSpace(o.recovery+" "+o.cc)
	}
	in.paths = pathspec.Standard()
	if o.paths != "" {
		in.paths, errs[0] = pathspec.ReadFile(o.paths, o.traces)
	}
	in.recorded, errs[1] = pathspec.ReadFile(cmp.Or(o.recorded, filepath.Join(o.source, "recorded.tsv")), o.traces)
	in.awkward, errs[2] = pathspec.ReadFile(cmp.Or(o.awkward, filepath.Join(o.source, "awkward.tsv")), o.traces)
	for _, e := range in.paths {
		if e.Size == 0 || e.Spec.Trace != "" {
			return in, fmt.Errorf("%s: path %q needs a size and a steady rate; -recorded takes the others", o.paths, e.Name)
		}
	}
	for i := range in.recorded {
		if e := &in.recorded[i]; o.from != 0 {
			e.Name, e.Spec.From = e.Name+"@"+o.from.String(), e.Spec.From+o.from
		}
	}
	return in, errors.Join(errs[:]...)
}

func plainPath(mbps float64, rtt time.Duration, buffer, lossEachWay float64) netpath.Spec {
	return netpath.Spec{Mbps: mbps, AckMbps: mbps, RTT: rtt, Buffer: buffer, Loss: lossEachWay, AckLoss: lossEachWay, MTU: 1500}
}
