package main

import (
	"os"
	"regexp"
	"slices"
	"strings"

	"example.com/rudp/cmd/rudpcat/internal/usage"
)

// opensQuote matches an argument that starts a text in single quotes, perhaps after a flag's name.
var opensQuote = regexp.MustCompile(`^(--[\w-]+=)?'`)

// mendWindowsQuotes reads arguments as the user meant them. Otherwise a pattern would
// silently match nothing, in two ways.
//
// cmd.exe does not know single quotes, so it passes them on and splits at the spaces between them.
// And Windows takes the end of "My Documents\" for an escaped quote.
func mendWindowsQuotes(args []string) (mended []string, err error) {
	for len(args) > 0 {
		arg, taken := args[0], 1
		if flag := opensQuote.FindStringSubmatch(arg); flag != nil && !exists(arg) {
			words := slices.Concat([]string{arg[len(flag[0]):]}, args[1:])
			if last := slices.IndexFunc(words, func(w string) bool { return strings.HasSuffix(w, "'") }); last >= 0 {
				arg = flag[1] + strings.TrimSuffix(strings.Join(words[:last+1], " "), "'")
				taken = last + 1
			}
		}
		if strings.Count(arg, `"`)%2 == 1 {
			path, atEnd := strings.CutSuffix(arg, `"`)
			if !atEnd {
				return nil, usage.Errorf(`%s: Windows takes \" for a quote within the text; end a quoted path with \\ or with /`, arg)
			}
			arg = path + `\`
		}
		mended = append(mended, arg)
		args = args[taken:]
	}
	return mended, nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
