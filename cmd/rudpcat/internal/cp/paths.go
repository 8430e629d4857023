package cp

import (
	"cmp"
	"slices"
	"strings"

	"example.com/rudp/cmd/rudpcat/internal/remote"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"
	"example.com/rudp/cmd/rudpcat/internal/usage"
)

// SetPaths divides the paths between the job and the request.
func (c *Client) SetPaths(args []string) error {
	var targets []remote.Target
	for i, arg := range args {
		t, err := remote.ParseTarget(arg)
		if err != nil {
			return usage.Mark(err)
		}
		if i > 0 && i < len(args)-1 && arg[0] == ':' && targets[0].IsRemote() { // rsync's far:a :b
			t = remote.Target{Login: targets[0].Login, Path: arg[1:]}
		}
		targets = append(targets, t)
	}
	sources, dest := targets[:len(targets)-1], targets[len(targets)-1]
	if slices.ContainsFunc(sources, func(t remote.Target) bool { return t.Login != sources[0].Login }) {
		return usage.Errorf("the sources must all be on one machine; put ./ in front of a local name with a colon")
	}
	if sources[0].IsRemote() == dest.IsRemote() {
		return usage.Errorf("either the sources or the destination must be [user@]host:PATH, and not both")
	}
	c.SSH.Login = cmp.Or(dest.Login, sources[0].Login)
	var paths []string
	for _, s := range sources {
		paths = append(paths, s.Path)
	}
	if dest.IsRemote() {
		c.setUpload(paths, dest.Path)
	} else {
		c.setDownload(paths, dest.Path)
	}
	return nil
}

func (c *Client) setUpload(sources []string, dest string) {
	j := c.Job
	for _, path := range sources {
		j.Sources = append(j.Sources, walk.BySlash(path))
	}
	c.request.Dest = transfer.Path(dest)
}

func (c *Client) setDownload(sources []string, dest string) {
	j := c.Job
	j.ReceiveAsAsked(dest)
	expandOptions(&j.Options, remote.ExpandHome)
	for _, path := range sources {
		c.request.Sources = append(c.request.Sources, transfer.Path(path))
		j.Receive.Expect = append(j.Receive.Expect, remoteSource(path))
		if strings.Contains(path, `\`) { // which parts names, if the far side runs Windows
			j.Receive.Expect = append(j.Receive.Expect, remoteSource(strings.ReplaceAll(path, `\`, "/")))
		}
	}
}

// remoteSource reads a path as the far side does, where it starts from home.
func remoteSource(path string) walk.Source {
	switch path {
	case "":
		path = "~/./" // of which -R keeps nothing
	case "~":
		path = "~/"
	}
	source := walk.BySlash(path)
	source.Pattern = true
	return source
}
