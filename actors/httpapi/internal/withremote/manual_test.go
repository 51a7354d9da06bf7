package withremote

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/httpapi"
)

// Each program publishes the numbers up to 8, prints them as it reads them, and then meets a refusal.
const (
	pythonProgram = `
import sys
client = Urbcast(sys.argv[1:], "secret")
for i in range(8):
    client.publish("a b/é", f"é{i}".encode())
client.publish("a b/é", b"end")
for event in client.subscribe("a b/é", "start"):
    print(event["data"])
    if event["data"] == "end":
        break
try:
    Urbcast(sys.argv[1:], "wrong").publish("t", b"")
except RuntimeError as error:
    print("wrong token" in str(error))
`
	nodeProgram = `
const client = new Urbcast(process.argv.slice(2), "secret");
for (let i = 0; i < 8; i++) await client.publish("a b/é", "é" + i);
await client.publish("a b/é", "end");
for await (const event of client.subscribe("a b/é", "start")) {
  console.log(event.data);
  if (event.data === "end") break;
}
await new Urbcast(process.argv.slice(2), "wrong").publish("t", "").catch((error) => console.log(/wrong token/.test(error) && "True"));
`
)

func TestClientsOfTheManual(t *testing.T) {
	t.Parallel()
	manual, err := os.ReadFile("../../../../docs/http.md")
	must(t, err)
	blocks := regexp.MustCompile("(?s)## Python and JavaScript\n.*?```python\n(.*?)```.*?```js\n(.*?)```").FindStringSubmatch(string(manual))
	if blocks == nil {
		t.Fatal("the manual's section has changed")
	}
	t.Run("python", func(t *testing.T) { runClient(t, "python3", "client.py", blocks[1]+pythonProgram) })
	t.Run("javascript", func(t *testing.T) { runClient(t, "node", "client.mjs", blocks[2]+nodeProgram) })
}

// runClient gives a program members that lose every other reply, and cut each stream inside a line.
func runClient(t *testing.T, interpreter, file, program string) {
	if _, err := exec.LookPath(interpreter); err != nil && os.Getenv("URB_TEST_REQUIRE_CLIENTS") == "" {
		t.Skip(err)
	}
	args := []string{filepath.Join(t.TempDir(), file), "http://" + nobody(t)}
	must(t, os.WriteFile(args[0], []byte(program), 0o600))
	var posts, streams atomic.Int32
	for _, m := range cluster(t, 3, actors.Config{}) {
		must(t, m.api.SetTokens(httpapi.Tokens{Full: "secret"}))
		args = append(args, proxy(t, m, func(r *http.Response) error {
			if r.Request.Method == http.MethodPost && posts.Add(1)%2 == 1 {
				return errors.New("lost")
			}
			if r.Request.URL.Query().Has("progress") {
				streams.Add(1)
				r.Body = struct {
					io.Reader
					io.Closer
				}{io.MultiReader(io.LimitReader(r.Body, 900), iotest.ErrReader(io.EOF)), r.Body}
			}
			return nil
		}))
	}
	cmd := exec.CommandContext(patient(t), interpreter, args...)
	cmd.Env = append(os.Environ(), "PYTHONUTF8=1", "no_proxy=127.0.0.1")
	out, err := cmd.CombinedOutput()
	var want strings.Builder
	for i := range 8 {
		fmt.Fprintf(&want, "é%d\n", i)
	}
	if err != nil || string(out) != want.String()+"end\nTrue\n" || posts.Load() < 18 || streams.Load() < 2 {
		t.Errorf("%v, after %d posts and %d streams:\n%s", err, posts.Load(), streams.Load(), out)
	}
}
