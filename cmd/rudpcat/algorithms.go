package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"example.com/rudp/catalog"
	"example.com/rudp/congestion"
	"example.com/rudp/recovery"
)

func (a *app) algorithmsCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "algorithms",
		Short: "List the recovery algorithms and congestion controllers, with their options",
		Args:  needArgs(0, 0),
		RunE: a.action(func(context.Context, []string) error {
			w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
			listCatalog(w, "Loss recovery (--recovery NAME[:key=value,...])", recovery.Catalog())
			listCatalog(w, "\nCongestion control (--cc NAME[:key=value,...])", congestion.Catalog())
			_, err := fmt.Fprintln(w, "\nEach end's choice governs what that end sends.")
			return cmp.Or(err, w.Flush())
		}),
	}
}

func listCatalog(w io.Writer, title string, entries []catalog.Entry) {
	fmt.Fprintln(w, title)
	for i, e := range entries {
		if i == 0 {
			e.Summary += " (default)"
		}
		fmt.Fprintf(w, "  %s\t%s\n", e.Name, e.Summary)
		for _, o := range e.Options {
			fmt.Fprintf(w, "\t  %s=%s: %s (default %s)\n", o.Name, o.Valid(), o.Summary, o.Default)
		}
	}
}
