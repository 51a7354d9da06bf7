//go:build unix

package examples

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

func TestUrbgenPinnedAsItsManualSays(t *testing.T) {
	t.Parallel()
	manual, err := os.ReadFile("../docs/urbgen.md")
	check(t, err)
	blocks := regexp.MustCompile("(?s)## Pinning.*?```sh\n(.*?)```.*?```go\n(.*?)```").FindStringSubmatch(string(manual))
	if blocks == nil {
		t.Fatal("the manual's section has changed: teach this test the new steps")
	}
	setup, schema, program, _, _ := embeddingBlocks(t)
	home, env := t.TempDir(), outsideEnv(t)
	linkCheckout(t, filepath.Join(home, "urbcast"))
	shell(t, home, env, setup)
	dir := filepath.Join(home, "counter")
	check(t, os.WriteFile(filepath.Join(dir, "counter.proto"), []byte(schema), 0o666))
	check(t, os.WriteFile(filepath.Join(dir, "main.go"), []byte(blocks[2]+"\n"+program), 0o666))
	shell(t, dir, env, blocks[1]+"go generate; go vet")
}
