package main

import (
	"cmp"
	"fmt"
	"regexp"
	"runtime"
	"runtime/debug"

	"example.com/rudp/cmd/rudpcat/internal/remote"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/wire"
)

// pseudoVersion finds the commit in the version that Go gives to one without a tag.
var pseudoVersion = regexp.MustCompile(`\d{14}-([0-9a-f]{12})`)

// version describes this program. Two ends work together if their protocols agree.
func version() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		info = new(debug.BuildInfo)
	}
	return fmt.Sprintf("%s (commit %s; protocol %d, file protocol %d, log-in %d; %s %s/%s)",
		cmp.Or(info.Main.Version, "(devel)"), commit(info), wire.Version, protocol.Version, remote.Version,
		runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

// commit returns what Go has recorded: the checkout's commit, or that in the module's version.
func commit(info *debug.BuildInfo) string {
	for _, s := range info.Settings {
		if s.Key == "vcs.revision" {
			return fmt.Sprintf("%.12s", s.Value)
		}
	}
	if m := pseudoVersion.FindStringSubmatch(info.Main.Version); m != nil {
		return m[1]
	}
	return "not recorded"
}
