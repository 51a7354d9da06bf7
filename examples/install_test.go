//go:build unix

package examples

import (
	"crypto/rand"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const (
	module = "github.com/urbcast/urbcast"
	tools  = module + "/cmd/urbnode@VERSION " + module + "/tools/urbgen@VERSION"

	libraryUser = `package main

import "github.com/urbcast/urbcast/actors"

func main() {
	_, err := actors.ParseMembers("a=127.0.0.1:7001")
	println(err == nil)
}
`
)

func TestInstallAndGetFromGit(t *testing.T) {
	if _, err := exec.LookPath("git"); err != nil {
		t.Skip("needs git")
	}
	t.Parallel()
	version := "v0.0.1-test" + strings.ToLower(rand.Text())
	env := publish(t, version)
	app, bin, cache := t.TempDir(), t.TempDir(), t.TempDir()
	check(t, os.WriteFile(filepath.Join(app, "main.go"), []byte(libraryUser), 0o666))

	// Everything is fetched and resolved through git, into an empty module cache.
	fetching := slices.Concat(env, []string{"GOPRIVATE=github.com/urbcast", "GOMODCACHE=" + cache, "GOFLAGS=-modcacherw", "GOBIN=" + bin})
	shell(t, app, fetching, "go mod init app; go get "+module+"/actors; go install -n "+strings.ReplaceAll(tools, "VERSION", "latest"))

	// The build cache knows a package by its directory. So what git gave is compiled
	// in the usual module cache, where the dependencies are built already.
	forgetAfterwards(t, version)
	building := slices.Concat(env, []string{"GOPROXY=file://" + cache + "/cache/download", "GOPRIVATE=", "GONOPROXY=none", "GOBIN=" + bin})
	shell(t, app, building, "go install "+strings.ReplaceAll(tools, "VERSION", version))

	for command, want := range map[string]string{
		bin + "/urbnode version":  version,
		bin + "/urbgen --help":    "FILE.proto",
		bin + "/urbgen --version": "urbgen " + version,
		"go run .":                "true",
	} {
		if got := shell(t, app, building, command); !strings.Contains(got, want) {
			t.Errorf("%s prints %q, want %q", command, got, want)
		}
	}

	linked := strings.Fields(shell(t, app, building, "go list -deps ."))
	if !slices.Contains(linked, "go.etcd.io/bbolt") {
		t.Fatalf("this is no list of what the program links: %v", linked)
	}
	for _, unwanted := range []string{"charm", "spf13/", "x/term", "nats-io/", "hashicorp/raft", "protocompile", "chromedp", module + "/actors/httpapi", module + "/actors/remote", module + "/actors/internal/apijson", module + "/cmd/"} {
		if i := slices.IndexFunc(linked, func(pkg string) bool { return strings.Contains(pkg, unwanted) }); i >= 0 {
			t.Errorf("a program that imports only actors links %s", linked[i])
		}
	}
}

// publish commits the working tree to a new repository, and returns an
// environment in which git takes that for the module's home. No configuration
// file of git is read or written.
func publish(t *testing.T, version string) []string {
	t.Helper()
	repo := t.TempDir()
	env := slices.DeleteFunc(outsideEnv(t), func(v string) bool { return strings.HasPrefix(v, "GIT_") })
	env = append(env, "GIT_CONFIG_GLOBAL="+os.DevNull, "GIT_CONFIG_NOSYSTEM=1", "GIT_ALLOW_PROTOCOL=file",
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://"+repo+".insteadOf", "GIT_CONFIG_VALUE_0=https://"+module)
	shell(t, "..", slices.Concat(env, []string{"GIT_DIR=" + repo}), `
		git init --quiet --bare
		export GIT_WORK_TREE=.
		git add --all
		git -c user.name=test -c user.email=test@example.com commit --quiet --message snapshot
		git tag `+version)
	return env
}

// forgetAfterwards takes the test's own version out of the module cache again.
func forgetAfterwards(t *testing.T, version string) {
	cache := goEnv(t, "GOMODCACHE")
	t.Cleanup(func() {
		source, downloads := filepath.Join(cache, module+"@"+version), filepath.Join(cache, "cache/download", module, "@v")
		_ = filepath.WalkDir(source, func(path string, _ fs.DirEntry, _ error) error { return os.Chmod(path, 0o700) })
		files, _ := filepath.Glob(filepath.Join(downloads, version+".*"))
		for _, path := range append(files, source) {
			check(t, os.RemoveAll(path))
		}
		list := filepath.Join(downloads, "list")
		if versions, err := os.ReadFile(list); err == nil {
			check(t, os.WriteFile(list, []byte(strings.ReplaceAll(string(versions), version+"\n", "")), 0o666))
		}
	})
}
