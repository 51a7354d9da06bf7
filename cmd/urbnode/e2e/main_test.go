//go:build linux

package e2e

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

const (
	product = "github.com/urbcast/urbcast/cmd/urbnode"
	// together is how many tests run at once. They mostly wait, so the number
	// of cores says little.
	together = "8"
)

// TestMain sets these, and no test changes them.
var (
	urbnode string   // the program's path
	sources []string // the lines of net/http that are not empty
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", together)
	flag.Parse()
	dir, err := os.MkdirTemp("", "urbcast-e2e-")
	if err == nil {
		urbnode = filepath.Join(dir, "urbnode")
		err = errors.Join(build(), readSources())
	}
	code := 1
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
	} else {
		code = m.Run()
	}
	_ = os.RemoveAll(dir)
	os.Exit(code)
}

func racing() bool { return os.Getenv("URB_TEST_RACE") == "1" }

func goTool(args ...string) (string, error) {
	cmd := exec.Command("go", args...)
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%v: %w", cmd, err)
	}
	return strings.TrimSpace(string(out)), err
}

func build() error {
	_, err := goTool("build", fmt.Sprintf("-race=%t", racing()), "-buildvcs=false", "-ldflags=-s -w", "-o", urbnode, product)
	return err
}

func readSources() error {
	root, err := goTool("env", "GOROOT")
	if err != nil {
		return err
	}
	files, _ := filepath.Glob(filepath.Join(root, "src", "net", "http", "*.go"))
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			return err
		}
		sources = append(sources, strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })...)
	}
	if len(sources) < fileLines {
		return fmt.Errorf("net/http in %s has only %d lines", root, len(sources))
	}
	return nil
}

// dependOnProduct keeps "go test" from reusing a result after urbnode has
// changed: its cache knows only what a test reads, and not what TestMain does.
var dependOnProduct = sync.OnceValue(func() error {
	racing()
	dirs, err := goTool("list", "-buildvcs=false", "-deps", "-f", "{{if .Module}}{{if .Module.Main}}{{.Dir}}{{end}}{{end}}", product)
	for dir := range strings.Lines(dirs) {
		_, _ = os.ReadDir(strings.TrimSpace(dir))
	}
	return err
})
