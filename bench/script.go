package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"example.com/rudp/bench/lab/script"
)

func scriptCommand(args []string, stdout io.Writer) error {
	const help = "usage: go run ./bench script FILE..."
	paths, err := parseFlags(newFlags(), args, help, stdout)
	if err != nil {
		return err
	}
	if len(paths) == 0 {
		return usagef(help)
	}
	var failures []error
	for _, path := range paths {
		if err := checkScript(path); err != nil {
			failures = append(failures, err)
		} else {
			fmt.Fprintln(stdout, "ok", path)
		}
	}
	return errors.Join(failures...)
}

func checkScript(path string) error {
	text, err := readInput(path)
	if err != nil {
		return err
	}
	s, err := script.Parse(path, string(text))
	if err != nil {
		return err
	}
	return s.Run()
}

// readInput reads a script or a file of cases.
func readInput(path string) ([]byte, error) {
	const limit = 64 << 20
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, limit+1))
	if len(text) > limit {
		return nil, fmt.Errorf("%s is larger than %d MiB", path, limit>>20)
	}
	return text, err
}
