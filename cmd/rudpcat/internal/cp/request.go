package cp

import (
	"fmt"

	"example.com/rudp/cmd/rudpcat/internal/job"
	"example.com/rudp/cmd/rudpcat/internal/login"
	"example.com/rudp/cmd/rudpcat/internal/remote"
	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
)

// ServerCommand is the argument with which the far program is started.
const ServerCommand = "cp-server"

// A Request is all that the far side is told.
type Request struct {
	remote.Request
	// With Sources the far side sends them; without, it receives into Dest.
	Dest    transfer.Path    `json:"dest,omitempty"`
	Sources []transfer.Path  `json:"sources,omitempty"`
	Options transfer.Options `json:"options"`
}

// job returns the far side's job. expandHome reads a path that starts with ~.
func (r *Request) job(expandHome func(string) string) (*job.Job, error) {
	// Whatever there is to say, the other end says it.
	j := job.New(&report.Reporter{Console: report.Silent{}})
	j.Options = r.Options
	j.Timeout = r.Timeout
	j.Bet = login.EarlyBytes
	for _, path := range append(r.Sources, r.Dest) {
		if _, ok := disk.Descriptor(string(path)); ok {
			return nil, fmt.Errorf("%s at the far side would be the ssh connection itself", path)
		}
	}
	for _, path := range r.Sources {
		source := remoteSource(string(path))
		source.Path = expandHome(source.Path)
		j.Sources = append(j.Sources, source)
	}
	if !j.IsSender() {
		j.ReceiveAsAsked(expandHome(string(r.Dest)))
		expandOptions(&j.Options, expandHome)
	}
	return j, j.Options.Check()
}

// expandOptions reads a ~ in the receiver's other directories, which no shell does after an
// equals sign.
func expandOptions(o *transfer.Options, expandHome func(string) string) {
	o.BackupDir = transfer.Path(expandHome(string(o.BackupDir)))
	for i, dir := range o.LinkDest {
		o.LinkDest[i] = transfer.Path(expandHome(string(dir)))
	}
}
