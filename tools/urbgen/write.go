package main

import (
	"bytes"
	"errors"
	"fmt"
	"go/ast"
	"io/fs"
	"os"
	"path/filepath"
)

// output is one file of a run. Empty content means that the schema yields no
// such file, so one left by an earlier run must go.
type output struct {
	path, content string
}

// writeAll stages every file beside its place before it renames any, so that a
// full disk or a crash leaves no file half written. Unchanged files are not touched.
func writeAll(outputs []output) error {
	type change struct{ staged, path string }
	var changes []change
	defer func() {
		for _, c := range changes {
			_ = os.Remove(c.staged) // already gone if it was renamed
		}
	}()

	for _, out := range outputs {
		old, err := os.ReadFile(out.path)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("urbgen: %w", err)
		}
		handmade := len(bytes.TrimSpace(old)) > 0 && !isGenerated(out.path)
		switch {
		case string(old) == out.content, handmade && out.content == "":
		case handmade:
			return fmt.Errorf("%s: not overwritten, because it is not marked as generated: move it away, or use --out", out.path)
		case out.content == "":
			changes = append(changes, change{path: out.path})
		default:
			staged, err := stage(out)
			changes = append(changes, change{staged, out.path})
			if err != nil {
				return fmt.Errorf("urbgen: write %s: %w", out.path, err)
			}
		}
	}

	for _, c := range changes {
		var err error
		if c.staged == "" {
			err = os.Remove(c.path)
		} else {
			err = os.Rename(c.staged, c.path)
		}
		if err != nil {
			return fmt.Errorf("urbgen: %w", err)
		}
	}
	return nil
}

func isGenerated(path string) bool {
	file, err := parseHeader(path)
	return err == nil && ast.IsGenerated(file)
}

// stage writes out under a name that the go command ignores.
func stage(out output) (string, error) {
	dir := filepath.Dir(out.path)
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return "", err
	}
	f, err := os.CreateTemp(dir, ".urbgen-*")
	if err != nil {
		return "", err
	}
	_, err = f.WriteString(out.content)
	return f.Name(), errors.Join(err, f.Chmod(0o644), f.Close())
}
