package main

import (
	"os"

	"golang.org/x/sys/windows"
)

func catchBrokenPipe() {}

// enableEscapes asks the console to act on escape sequences.
func enableEscapes(f *os.File) bool {
	var mode uint32
	console := windows.Handle(f.Fd())
	return windows.GetConsoleMode(console, &mode) == nil &&
		windows.SetConsoleMode(console, mode|windows.ENABLE_VIRTUAL_TERMINAL_PROCESSING) == nil
}

func inForeground(*os.File) bool { return true }

func readInput(b []byte) (int, error) { return os.Stdin.Read(b) }

func endOutput() error { return os.Stdout.Close() }

// readerGone never fires here: the next write finds that the reader has quit.
func readerGone() <-chan struct{} { return nil }
