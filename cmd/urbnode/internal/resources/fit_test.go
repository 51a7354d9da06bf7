package resources

import (
	"strings"
	"testing"
	"testing/fstest"

	"pgregory.net/rapid"

	"github.com/urbcast/urbcast/actors"
)

func defaults(members int) actors.Config {
	return actors.Config{Dir: "data", Members: make([]actors.Member, members), WindowBytes: actors.DefaultWindowBytes, Retain: actors.DefaultRetain}
}

func TestEachLimitIsMetOrNamed(t *testing.T) {
	for _, c := range []struct {
		system      Limits
		connections int
		warning     string
	}{
		{Limits{}, 8192, ""},
		{Limits{Files: 1 << 20, Memory: 8 << 30, Threads: 100, Cores: 2, FileSize: 2 << 30, Addresses: 8 << 30}, 8192, ""},
		{Limits{Files: 1024}, 708, ""},
		{Limits{Files: 128}, 34, ""},
		{Limits{Memory: 384 << 20}, 217, ""},
		{Limits{Memory: 256 << 20}, 64, "with keys"},
		{Limits{Memory: 128 << 20}, 64, "--window-bytes"},
		{Limits{FileSize: 1 << 30}, 8192, "ulimit -f"},
		{Limits{Addresses: 2 << 30}, 8192, "ulimit -v"},
		{Limits{Threads: 10, Cores: 2}, 8192, "pids.max"},
	} {
		p, err := Fit(c.system, defaults(3))
		warnings := strings.Join(p.Warnings, "\n")
		if err != nil || p.Server.Connections != c.connections || (warnings == "") != (c.warning == "") || !strings.Contains(warnings, c.warning) {
			t.Errorf("%+v: got %+v, %v", c.system, p, err)
		}
	}
	if _, err := Fit(Limits{Files: 64}, defaults(3)); err == nil || !strings.Contains(err.Error(), "ulimit -n") {
		t.Errorf("64 files: %v", err)
	}
}

func TestClientsNeverGetWhatPeersNeed(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		members := rapid.Int64Range(1, actors.MaxMembers).Draw(t, "members")
		system := Limits{Files: rapid.Int64Range(1, 1<<14).Draw(t, "files"), Memory: rapid.Int64Range(1, 1<<13).Draw(t, "MiB") << 20}
		p, err := Fit(system, defaults(int(members)))
		if err != nil {
			return
		}
		connections, subscribers := int64(p.Server.Connections), int64(p.API.Subscribers)
		if subscribers < 1 || subscribers >= connections || connections+ownFiles+filesPerMember*members > system.Files {
			t.Fatalf("%+v", p)
		}
		clients := p.API.BodyMemory + connections*connectionMemory + subscribers*subscriberMemory + int64(p.Server.LargeHeaders)*headerMemory
		if p.Warnings == nil && clients+ownMemory+132<<20+3*actors.DefaultWindowBytes*members > system.Memory {
			t.Fatalf("clients may take %d bytes: %+v", clients, p)
		}
	})
}

func TestMemoryStoreFitsTheLimitOrSaysSo(t *testing.T) {
	for _, c := range []struct {
		limit, given, want int64 // in MiB
		warning            string
	}{
		{0, 0, 0, ""},
		{8192, 0, 0, ""},
		{1024, 0, 238, "room to retain 238"},
		{128, 0, 1, "lower --retain"},
		{1024, 64, 64, ""},
		{1024, 512, 512, "lower --retain"},
	} {
		cfg := defaults(3)
		cfg.Dir, cfg.Retain = "", c.given<<20
		p, err := Fit(Limits{Memory: c.limit << 20}, cfg)
		warnings := strings.Join(p.Warnings, "\n")
		if err != nil || p.Retain != c.want<<20 || (warnings == "") != (c.warning == "") || !strings.Contains(warnings, c.warning) {
			t.Errorf("%+v: got %+v, %v", c, p, err)
		}
	}
}

func TestCgroupMemory(t *testing.T) {
	const top = "sys/fs/cgroup/"
	for want, files := range map[int64]map[string]string{
		0: {"proc/self/cgroup": "4:memory:/\n", top + "memory/memory.limit_in_bytes": "9223372036854771712\n"},
		1: {"proc/self/cgroup": "0::/\n", top + "memory.max": "1\n"},
		2: {"proc/self/cgroup": "0::/pod/app\n", top + "pod/app/memory.max": "max\n", top + "pod/memory.max": "2\n"},
		3: {"proc/self/cgroup": "0::/a\n", top + "a/memory.max": "9\n", top + "a/memory.high": "3\n"},
		4: {"proc/self/cgroup": "5:cpu:/\n4:memory:/docker/abc\n0::/\n", top + "memory/memory.limit_in_bytes": "4\n"},
	} {
		root := fstest.MapFS{}
		for name, text := range files {
			root[name] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := cgroupMemory(root); got != want {
			t.Errorf("%q: got %d", files, got)
		}
	}
}
