//go:build unix && latest

package examples

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/mod/semver"
)

// tries is how many of a module's newest versions are asked for. A proxy may
// refuse the newest, or it may need a newer Go.
const tries = 3

// A program that embeds urbcast has dependencies of its own, and keeps them
// current. Go then builds ours against those versions. This asks the module
// proxy, hence the build tag.
func TestBuildsBesideTheLatestOfEachDependency(t *testing.T) {
	setup, _, _, _, _ := embeddingBlocks(t)
	home := t.TempDir()
	linkCheckout(t, filepath.Join(home, "urbcast"))
	env := append(os.Environ(), "GOWORK=off", "GOFLAGS=-buildvcs=false", "GOTOOLCHAIN=local")
	shell(t, home, env, setup)
	dir := filepath.Join(home, "counter")
	check(t, os.WriteFile(filepath.Join(dir, "main.go"), []byte(libraryUser), 0o666))
	shell(t, dir, env, "go get .")

	// A program names OpenTelemetry's API, and seldom the SDK that Proto.Actor links.
	upgrade(t, dir, env, "go.opentelemetry.io/otel")
	shell(t, dir, env, "go get . && go build")

	shared := strings.Fields(shell(t, dir, env, `go list -deps -f '{{with .Module}}{{.Path}}{{end}}' . | sort -u`))
	if !slices.Contains(shared, "go.opentelemetry.io/otel") || !slices.Contains(shared, "go.etcd.io/bbolt") {
		t.Fatalf("this is no list of what the program links: %v", shared)
	}
	for _, path := range shared {
		if path != module && path != "counter" {
			upgrade(t, dir, env, path)
		}
	}
	if got := shell(t, dir, env, "go get . && go build && ./counter"); !strings.HasSuffix(got, "true\n") {
		t.Errorf("the program prints %q", got)
	}
}

// upgrade moves a module to the newest release that can be had, if any is newer.
func upgrade(t *testing.T, dir string, env []string, path string) {
	t.Helper()
	goCommand := func(args ...string) (string, error) {
		cmd := exec.CommandContext(t.Context(), "go", args...)
		var complaint strings.Builder
		cmd.Dir, cmd.Env, cmd.Stderr = dir, env, &complaint
		out, err := cmd.Output()
		if err != nil {
			err = fmt.Errorf("%w: %s", err, &complaint)
		}
		return strings.TrimSpace(string(out)), err
	}
	current := strings.TrimSpace(shell(t, dir, env, "go list -m -f '{{.Version}}' "+path))
	listed, err := goCommand("list", "-m", "-versions", "-f", "{{range .Versions}}{{.}} {{end}}", path)
	if err != nil {
		// Without a proxy at all, this test would prove nothing.
		if path == "go.opentelemetry.io/otel" && !strings.Contains(err.Error(), "403 Forbidden") {
			t.Fatalf("cannot list versions: %v", err)
		}
		t.Logf("%s stays at %s: %v", path, current, err)
		return
	}
	newer := slices.DeleteFunc(strings.Fields(listed), func(v string) bool {
		return semver.Compare(v, current) <= 0 || semver.Prerelease(v) != "" || semver.Build(v) != ""
	})
	slices.Reverse(newer)
	for _, version := range newer[:min(len(newer), tries)] {
		if err = tryVersion(t, dir, goCommand, path+"@"+version); err == nil {
			t.Logf("%s: %s, and not %s", path, version, current)
			return
		}
		t.Logf("%s %s cannot be had: %v", path, version, err)
	}
}

// tryVersion leaves go.mod as it was, unless all that the program then needs can be fetched.
func tryVersion(t *testing.T, dir string, goCommand func(...string) (string, error), query string) error {
	file := filepath.Join(dir, "go.mod")
	before, err := os.ReadFile(file)
	check(t, err)
	if _, err = goCommand("get", query, "."); err != nil {
		check(t, os.WriteFile(file, before, 0o666))
		if strings.Contains(err.Error(), "does not contain package") {
			t.Errorf("%s lacks a package that we import: %v", query, err)
		}
	}
	return err
}
