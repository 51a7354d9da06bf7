//go:build linux

package test

import (
	"bufio"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
)

var platforms = flag.String("platforms", "", "also build the archives for these, as `OS/ARCH,...`")

// TestArchive unpacks the archive for this machine, and tries the files for
// plain hosts with the urbnode in it.
func TestArchive(t *testing.T) {
	t.Parallel()
	const version = "v9.8.7"
	dist, home := t.TempDir(), t.TempDir()
	all := append([]string{"linux/" + runtime.GOARCH}, strings.FieldsFunc(*platforms, func(r rune) bool { return r == ',' })...)
	archives := strings.Fields(run(t, []string{"DIST=" + dist}, "../release", append([]string{version}, all...)...))
	if sums := run(t, nil, "sh", "-c", `cd "$0" && sha256sum --check SHA256SUMS`, dist); strings.Count(sums, ": OK") != len(all) {
		t.Fatalf("want %d archives:\n%s", len(all), sums)
	}
	run(t, nil, "tar", "-xzf", archives[0], "-C", home, "--strip-components=1")
	for _, command := range []string{"urbnode", "urbgen"} {
		if got := run(t, nil, filepath.Join(home, command), "--version"); !strings.Contains(got, " "+version+" ") {
			t.Errorf("%s --version prints %q", command, got)
		}
	}

	t.Run("README", func(t *testing.T) { tryReadme(t, home) })
	t.Run("systemd", func(t *testing.T) { trySystemd(t, home) })
	t.Run("nginx", func(t *testing.T) { tryNginx(t, home) })
	t.Run("prometheus", func(t *testing.T) { tryPrometheus(t, home) })
}

func startDev(t *testing.T, home string) endpoint {
	t.Helper()
	first := endpoint{addr: freeAddr(t)}
	dev := exec.Command("./urbnode", "dev", "--http", first.addr)
	dev.Dir = home
	awaitText(t, serve(t, dev), "is ready")
	return first
}

func tryReadme(t *testing.T, home string) {
	block := regexp.MustCompile("(?s)in another terminal:\n\n```sh\ngo install [^\n]*\n(.*?)```").FindStringSubmatch(read(t, home+"/README.md"))
	if block == nil {
		t.Fatal("the README has changed: teach this test the new steps")
	}
	dev := startDev(t, home)
	env := []string{"PATH=" + home + ":" + os.Getenv("PATH"), "URB_NODE=http://" + dev.addr}
	var subscriber func() string
	for line := range strings.Lines(replace(t, block[1], "127.0.0.1:7480", dev.addr)) {
		if !strings.HasPrefix(line, "urbnode sub") {
			run(t, env, "sh", "-c", line)
			continue
		}
		sub := exec.Command("sh", "-c", line)
		sub.Dir, sub.Env = home, append(os.Environ(), env...)
		subscriber = serve(t, sub)
	}
	awaitText(t, subscriber, "hello, world\nhello again\n")
}

func trySystemd(t *testing.T, home string) {
	files, dir := home+"/deploy/systemd/", t.TempDir()
	unit := replace(t, read(t, files+"urbnode.service"), "/usr/local/bin", home)
	// It exits with 0 after mere warnings, such as of a misspelt key.
	if out, err := exec.Command("systemd-analyze", "verify", write(t, dir+"/urbnode.service", unit)).CombinedOutput(); err != nil || strings.Contains(string(out), "urbnode.service") {
		t.Errorf("systemd-analyze verify: %v\n%s", err, out)
	}

	check(t, os.Mkdir(dir+"/etc", 0o755))
	user := regexp.MustCompile(`(?m)^User=(.*)$`).FindStringSubmatch(unit)[1]
	made := run(t, nil, "sh", "-c", `systemd-sysusers --dry-run --root "$0" - <"$1" 2>&1`, dir, files+"urbcast.sysusers")
	if !strings.Contains(made, "Creating user '"+user+"'") {
		t.Errorf("the unit's user %s is not made: %s", user, made)
	}

	member, own := endpoint{addr: freeAddr(t)}, freeAddr(t)
	write(t, dir+"/cluster.key", run(t, nil, home+"/urbnode", "keygen"))
	write(t, dir+"/token", run(t, nil, home+"/urbnode", "keygen"))
	config := replace(t, read(t, files+"urbnode.toml"), `, "b=host2:7400", "c=host3:7400"`, "", "host1:7400", own,
		`":7400"`, `"`+own+`"`, ":7480", member.addr, "/var/lib/urbcast", dir+"/data")
	serve(t, exec.Command(home+"/urbnode", "run", "--config", write(t, dir+"/urbnode.toml", config)))
	member.awaitCode(t, http.StatusOK, "/readyz")
}

func tryNginx(t *testing.T, home string) {
	dev, proxy, dir := startDev(t, home), endpoint{addr: freeAddr(t)}, t.TempDir()
	var listed []struct{ Name, URL string }
	check(t, json.Unmarshal([]byte(dev.must(t, http.MethodGet, "/dev/members", "")), &listed))
	members, pairs := map[string]endpoint{}, []string{"listen 8080", "listen " + proxy.addr}
	for i, m := range listed {
		members[m.Name] = endpoint{addr: strings.TrimPrefix(m.URL, "http://")}
		pairs = append(pairs, fmt.Sprintf("10.0.0.%d:7480", i+1), members[m.Name].addr)
	}
	site := replace(t, read(t, home+"/deploy/nginx/urbcast.conf"), pairs...)
	for _, kind := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		site += fmt.Sprintf("%s_temp_path %s;\n", kind, kind)
	}
	config := write(t, dir+"/nginx.conf", "daemon off; master_process off; pid pid; error_log stderr; events {}\nhttp { access_log off;\n"+site+"}")
	run(t, nil, "nginx", "-t", "-p", dir, "-e", "stderr", "-c", config)
	serve(t, exec.Command("nginx", "-p", dir, "-e", "stderr", "-c", config))
	proxy.awaitCode(t, http.StatusOK, "/readyz")

	origin := func() string {
		var id struct{ Origin string }
		check(t, json.Unmarshal([]byte(proxy.must(t, http.MethodPost, "/v1/topics/news", "hello")), &id))
		return id.Origin
	}
	first := origin()
	if next := origin(); next != first {
		t.Errorf("one client was sent to %s and then to %s", first, next)
	}
	line := `{"topic":"large","data":"` + strings.Repeat("x", 1<<20) + "\"}\n"
	proxy.must(t, http.MethodPost, "/v1/batch", strings.Repeat(line, 15))

	stream, err := proxy.open(t.Context(), http.MethodGet, "/v1/messages?topic=news", "")
	check(t, err)
	defer stream.Body.Close()
	origin()
	events := bufio.NewReader(stream.Body)
	if event, err := events.ReadString('\n'); !strings.Contains(event, `"data":"hello"`) {
		t.Errorf("the subscriber gets %q, %v", event, err)
	}
	go func() { _, _ = io.Copy(io.Discard, events) }()

	dev.must(t, http.MethodPost, "/dev/partition/"+first, "")
	members[first].awaitCode(t, http.StatusServiceUnavailable, "/readyz")
	second := origin()
	history := members[second].must(t, http.MethodGet, "/v1/messages?topic=news&from=start&follow=false", "")
	if got := strings.Count(history, `"data":"hello"`); second == first || got != 4 {
		t.Errorf("with %s cut off, %s took the message, and has %d of 4", first, second, got)
	}
}

func tryPrometheus(t *testing.T, home string) {
	files := home + "/deploy/prometheus/"
	run(t, nil, "promtool", "test", "rules", files+"alerts_test.yaml")
	rules, tests := read(t, files+"alerts.yaml"), read(t, files+"alerts_test.yaml")
	for _, alert := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(rules, -1) {
		if !strings.Contains(tests, "alertname: "+alert[1]+"\n") {
			t.Errorf("%s has no test", alert[1])
		}
	}
	served := startDev(t, home).must(t, http.MethodGet, "/metrics", "")
	for _, metric := range regexp.MustCompile(`urbcast_\w+`).FindAllString(rules, -1) {
		if !regexp.MustCompile(`(?m)^` + metric + `[ {]`).MatchString(served) {
			t.Errorf("a rule reads %s, which a member does not serve", metric)
		}
	}
}
