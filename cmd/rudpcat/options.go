package main

import (
	"net"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"example.com/rudp/catalog"
	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/cmd/rudpcat/internal/usage"
	"example.com/rudp/congestion"
	"example.com/rudp/recovery"
)

// options holds the flags that several commands share.
type options struct {
	code, codeFile       string
	recovery, congestion string
	limit                rateFlag
	timeout              durationFlag
	outage               time.Duration // see outlastOutages
	links                peer.Links
	statsPath, tracePath string
	quiet                bool

	ipv4, ipv6 bool
	listen     bool
	keep       bool // the command runs until it is stopped

	viaFlags
	retry durationFlag
}

func (o *options) addGlobalFlags(root *cobra.Command) {
	o.timeout = durationFlag(peer.DefaultTimeout)
	f := root.PersistentFlags()
	f.StringVar(&o.code, "code", "", "the shared `CODE`; $"+codeVariable+" keeps it out of ps")
	f.StringVar(&o.codeFile, "code-file", "", "read the code from `FILE`")
	f.StringVar(&o.recovery, "recovery", "", "loss recovery, as `NAME`[:key=value,...]; see rudpcat algorithms")
	f.StringVar(&o.congestion, "cc", "", "congestion control, as `NAME`[:key=value,...]")
	f.Var(&o.limit, "limit", "cap the rate on the wire, such as 40Mbit or 5MB")
	f.Var(timeoutFlag{&o.timeout}, "timeout", "give up on a peer that is silent for this long; 0 is no limit (default: 15m once a copy or a pipe has begun, 1h for tunnel and ssh, 24h for ssh with a terminal)")
	f.Lookup("timeout").DefValue = ""
	f.StringArrayVar(&o.links.Use, "interface", nil, "send by the network interface `NAME`; given twice or more, by all at once")
	f.StringArrayVar(&o.links.Standby, "standby", nil, "keep the interface `NAME` ready, for when nothing else works")
	f.StringVar(&o.statsPath, "stats", "", "write each connection's figures to `FILE`, as JSON")
	f.StringVar(&o.tracePath, "trace", "", "record every transmission, ACK and loss in `FILE`")
	f.BoolVarP(&o.quiet, "quiet", "q", false, "print no progress and no summary")
	f.BoolVarP(&o.ipv4, "ipv4", "4", false, "use IPv4 only")
	f.BoolVarP(&o.ipv6, "ipv6", "6", false, "use IPv6 only")
	root.RegisterFlagCompletionFunc("recovery", completeFrom(recovery.Catalog))
	root.RegisterFlagCompletionFunc("cc", completeFrom(congestion.Catalog))
}

// outlastOutages lets a copy or a pipe wait for its peer as TCP would, unless the user has set a timeout.
func (o *options) outlastOutages(cmd *cobra.Command) {
	if !cmd.Flags().Changed("timeout") {
		o.outage = max(peer.DefaultOutage, time.Duration(o.retry))
	}
}

// checkLinks refuses a choice of networks that do not exist, or that the command could not use.
func (o *options) checkLinks() error {
	names := slices.Concat(o.links.Use, o.links.Standby)
	switch {
	case o.ipv4 && o.ipv6:
		return usage.Errorf("give -4 or -6, not both")
	case len(slices.Compact(slices.Sorted(slices.Values(names)))) < len(names):
		return usage.Errorf("--interface and --standby name an interface twice")
	case o.via == "" && o.listen && len(names) > 0:
		return usage.Errorf("--interface and --standby are for the end that dials; a listener answers by every link, or on its HOST")
	}
	for _, name := range names {
		if _, err := net.InterfaceByName(name); err != nil {
			return usage.Errorf("this machine has no network interface %q", name)
		}
	}
	return nil
}

func (o *options) family() peer.Family {
	switch {
	case o.ipv4:
		return peer.IPv4
	case o.ipv6:
		return peer.IPv6
	}
	return peer.AnyFamily
}

// checkRecordFiles keeps --stats and --trace from destroying a file of the user's.
func (o *options) checkRecordFiles(cmd *cobra.Command, args []string) error {
	guard := report.Guard{Inputs: []string{o.codeFile, o.tokenFile}}
	if slices.Contains([]string{"cp", "send", "demo"}, cmd.Name()) {
		guard.Paths = args
	}
	return guard.Check(o.statsPath, o.tracePath)
}

func completeFrom(list func() []catalog.Entry) cobra.CompletionFunc {
	return func(*cobra.Command, []string, string) (names []cobra.Completion, _ cobra.ShellCompDirective) {
		for _, e := range list() {
			names = append(names, cobra.CompletionWithDesc(e.Name, e.Summary))
		}
		return names, cobra.ShellCompDirectiveNoFileComp
	}
}

func (o *options) addListenFlags(cmd *cobra.Command, keepHelp string) {
	cmd.Flags().BoolVarP(&o.listen, "listen", "l", false, "listen on [HOST:]PORT")
	cmd.Flags().BoolVarP(&o.keep, "keep", "k", false, keepHelp)
}

func (o *options) addRetryFlag(cmd *cobra.Command) {
	cmd.Flags().Var(&o.retry, "retry", "after a break, keep trying to resume for this long")
}
