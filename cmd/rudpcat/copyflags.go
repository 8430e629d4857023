package main

import (
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"example.com/rudp/cmd/rudpcat/internal/job"
	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/usage"
)

// copyFlags are the flags of cp and send that concern files. Most of them set their
// part of options as they are read.
type copyFlags struct {
	cmd     *cobra.Command
	options transfer.Options
	filter  filterFlags

	recursive bool // matters only beside --files-from
	verbose   bool
	itemize   int
	bwlimit   kibRateFlag
}

func addCopyFlags(cmd *cobra.Command) *copyFlags {
	c := &copyFlags{cmd: cmd, options: transfer.Options{Compression: transfer.CompressAuto}}
	o, f := &c.options, cmd.Flags()
	for _, s := range copySwitches {
		s.addTo(f, &o.Flags)
	}
	c.filter.addTo(f)
	f.BoolVarP(&c.recursive, "recursive", "r", false, "with --files-from, copy all that is below a listed directory")
	f.BoolVarP(&o.Checksum, "checksum", "c", false, "compare content, even under -t or -a")
	f.Int64Var(&o.MaxDelete, "max-delete", 0, "delete at most `N` entries, and exit 25 if there are more")
	f.Func("link-dest", "link files that are unchanged in `DIR`, which starts from the destination; may be repeated", func(dir string) error {
		o.LinkDest = append(o.LinkDest, transfer.Path(dir))
		return nil
	})
	f.StringVar((*string)(&o.BackupDir), "backup-dir", "", "as --backup, into `DIR`, which starts from the destination")
	f.StringVar((*string)(&o.Suffix), "suffix", "", "end the names of backups in `TEXT` (default ~, or nothing with --backup-dir)")
	f.Var(&o.Chmod, "chmod", "change the modes that are sent, as in D750,F640 or go-w")
	f.Var(&o.Chown, "chown", "give everything to this user, group or both")

	f.BoolVarP(&o.DryRun, "dry-run", "n", false, "list what would be written or deleted, and change nothing")
	f.BoolVarP(&c.verbose, "verbose", "v", false, "list what is written and deleted")
	f.CountVarP(&c.itemize, "itemize-changes", "i", "list every change, in rsync's notation; twice, every entry")
	f.Var(&c.bwlimit, "bwlimit", "as --limit, in rsync's units: KiB a second, or 1.5m")
	f.VarPF(&o.Compression, "compress", "", "when to compress with zstd").NoOptDefVal = string(transfer.CompressAuto)
	cmd.RegisterFlagCompletionFunc("compress", cobra.FixedCompletions(compressChoices, cobra.ShellCompDirectiveNoFileComp))
	acceptForeignFlags(cmd)
	return c
}

// newJob returns the job that the flags ask for, still without its paths.
func (a *app) newJob(c *copyFlags, sources []string) (*job.Job, error) {
	o, err := c.complete(sources, a.Warn)
	if err != nil {
		return nil, err
	}
	a.outlastOutages(c.cmd)
	if c.cmd.Flags().Changed("timeout") { // by default a stream may pause for as long as it likes
		o.StreamTimeout = time.Duration(a.timeout)
	}
	if c.bwlimit > 0 && (a.limit == 0 || rateFlag(c.bwlimit) < a.limit) {
		a.limit = rateFlag(c.bwlimit)
	}
	j := job.New(&a.Reporter)
	j.Options = o
	j.Timeout = time.Duration(a.timeout)
	j.Retry = time.Duration(a.retry)
	if o.DryRun || o.Flags&transfer.Itemize != 0 && !a.quiet {
		j.List = a.lister(c, j)
	}
	return j, nil
}

// complete returns the options, once all flags are known. It reads the lists that they name.
func (c *copyFlags) complete(sources []string, warn func(string, ...any)) (transfer.Options, error) {
	o, given := c.options, c.cmd.Flags().Changed
	if given("max-delete") {
		o.Flags |= transfer.LimitDelete
		o.MaxDelete = max(o.MaxDelete, 0)
	}
	if given("backup-dir") && o.BackupDir == "" { // or else a script's empty variable would lose what is replaced
		return o, usage.Errorf("--backup-dir is empty")
	} else if given("backup-dir") {
		o.Flags |= transfer.Backup
	}
	if slices.Contains(o.LinkDest, "") {
		return o, usage.Errorf("--link-dest is empty")
	}
	if given("files-from") {
		if len(sources) != 1 {
			return o, usage.Errorf("--files-from needs one source: the directory that its names start from")
		}
		o.Flags |= transfer.FilesFrom
		if !c.recursive { // as in rsync, -a is not enough here
			o.Flags |= transfer.Shallow
		}
	}
	if c.verbose || c.itemize > 0 {
		o.Flags |= transfer.Itemize
	}
	if c.itemize > 1 {
		o.Flags |= transfer.ItemizeAll
	}
	if err := c.filter.read(&o, warn); err != nil {
		return o, err
	}
	if err := o.Check(); err != nil {
		return o, usage.Mark(err)
	}
	return o, nil
}

// lister returns the function that prints a change for -n, -v or -i.
func (a *app) lister(c *copyFlags, j *job.Job) func(transfer.Change) error {
	return func(change transfer.Change) error {
		var line string
		switch {
		case c.verbose || c.itemize > 0:
			line = change.Line(c.itemize > 0, j.IsSender())
		case change.Written():
			line = text.Quote(change.Path)
		case change.Deleted():
			line = "deleting " + text.Quote(change.Path)
		}
		if line == "" {
			return nil
		}
		if fd, ok := disk.Descriptor(j.Dest); ok && fd == 1 { // the file itself goes to standard output
			return a.console.printTo(os.Stderr, line)
		}
		return a.console.printTo(os.Stdout, line)
	}
}
