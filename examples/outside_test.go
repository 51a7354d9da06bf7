//go:build unix

package examples

import (
	"os"
	"os/exec"
	"strings"
	"testing"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func goEnv(t *testing.T, name string) string {
	t.Helper()
	return strings.TrimSpace(shell(t, ".", os.Environ(), "go env "+name))
}

// outsideEnv takes modules from the module cache, and uses the network only for one that is not there.
// It links without debugging information, which is quicker.
func outsideEnv(t *testing.T) []string {
	t.Helper()
	return append(os.Environ(),
		"GOPROXY=file://"+goEnv(t, "GOMODCACHE")+"/cache/download,"+goEnv(t, "GOPROXY"),
		"GOSUMDB=off", "GOWORK=off", "GOFLAGS=-buildvcs=false -ldflags=-w")
}

func shell(t *testing.T, dir string, env []string, script string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", script)
	cmd.Dir, cmd.Env = dir, env
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s\n%v:\n%s", script, err, out)
	}
	return string(out)
}
