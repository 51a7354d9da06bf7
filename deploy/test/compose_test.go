//go:build linux && containers

package test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestContainers(t *testing.T) {
	image := buildImage(t, "../..")
	size, err := strconv.Atoi(docker(t, "inspect", "--format", "{{.Size}}", image))
	if t.Logf("the image has %d bytes", size); err != nil || size >= 30e6 {
		t.Errorf("the image is not under 30 MB: %v", err)
	}
	t.Parallel() // only now, so that TestArchive finds the build in the cache
	t.Run("compose", func(t *testing.T) { t.Parallel(); tryCompose(t, image) })
	t.Run("pods", func(t *testing.T) { t.Parallel(); tryPods(t, image) })
}

var abc = []string{"a", "b", "c"}

// trio is the members of compose.yaml, under load.
type trio struct {
	*project
	image, secrets string
	load           *load
	kills          map[string]int // by container
}

// tryCompose puts one cluster through every fault, and judges its whole history.
func tryCompose(t *testing.T, image string) {
	c := startTrio(t, image)
	for _, step := range []struct {
		name string
		do   func()
	}{
		{"upgrade from the release", c.upgrade},
		{"confinement", c.checkConfined},
		{"kill", c.kill},
		{"pause", c.pause},
		{"cut", c.cut},
		{"new address", c.move},
		{"burst", c.burst},
		{"no volume", c.wipe},
		{"one name twice", c.double},
		{"own name on loopback", c.hide},
		{"ordinary upgrade", c.upgrade},
	} {
		began := time.Now()
		step.do()
		for _, member := range abc {
			c.awaitHealth(member, "healthy")
			// Docker starts again what the memory limit has killed.
			if got := c.inspect(member, "{{.RestartCount}}"); got != strconv.Itoa(c.kills[c.container(member)]) {
				t.Fatalf("after %s, %s has restarted %s times", step.name, member, got)
			}
		}
		c.load.awaitFlow(2, abc...)
		t.Logf("%s: %v", step.name, time.Since(began).Round(time.Second))
	}
	c.load.judge()
}

// startTrio starts the members on the release's image, if the history has it.
func startTrio(t *testing.T, image string) *trio {
	first, release := image, strings.TrimSpace(read(t, "../../.ci/released"))
	if _, err := try(nil, "git", "cat-file", "-e", release); err != nil {
		t.Log("the history lacks the release, so both upgrades are ordinary ones")
	} else {
		source := t.TempDir()
		run(t, nil, "bash", "-o", "pipefail", "-c", `git -C ../.. archive "$0" | tar -x -C "$1"`, release, source)
		first = buildImage(t, source)
	}

	c := &trio{image: image, secrets: filepath.Join(t.TempDir(), "secrets"), kills: map[string]int{}}
	c.project = newProject(t, "URBCAST_IMAGE="+image, "URBCAST_SECRETS="+c.secrets)
	for _, member := range abc {
		c.env = append(c.env, "URBCAST_PORT_"+strings.ToUpper(member)+"="+c.publish(member, ""))
	}
	// The release has no "status --ready".
	override := write(t, t.TempDir()+"/release.yaml", "services: {a: &m {healthcheck: {test: [CMD, urbnode, status]}}, b: *m, c: *m}")
	run(t, slices.Concat(c.env, []string{"URBCAST_IMAGE=" + first, "COMPOSE_FILE=compose.yaml:" + override}), "../compose/up")

	for name, member := range c.members {
		member.awaitCode(t, http.StatusUnauthorized, "/v1/status")
		c.members[name] = endpoint{member.addr, strings.TrimSpace(read(t, c.secrets+"/token"))}
	}
	c.load = startLoad(t, c.members)
	c.load.awaitFlow(10, abc...)
	return c
}

func (c *trio) awaitHealth(member, want string) {
	c.t.Helper()
	await(c.t, member+" is "+want, func() error {
		if got := c.inspect(member, "{{.State.Health.Status}} {{json .State}}"); !strings.HasPrefix(got, want) {
			return fmt.Errorf("it is %s", got)
		}
		return nil
	})
}

// without waits until the others have lost a member, and go on.
func (c *trio) without(lost string) {
	others := slices.DeleteFunc(slices.Clone(abc), func(name string) bool { return name == lost })
	for _, member := range others {
		c.awaitStatus(member, "loses "+lost, func(s status) bool { return !s.of(lost).Linked })
	}
	c.load.awaitFlow(5, others...)
}

func (c *trio) upgrade() {
	before := []string{c.container("a"), c.container("b"), c.container("c")}
	run(c.t, c.env, "../compose/upgrade")
	for i, member := range abc {
		if got := c.inspect(member, "{{.Config.Image}} {{.State.Health.Status}}"); got != c.image+" healthy" || c.container(member) == before[i] {
			c.t.Fatalf("%s is not upgraded: %s", member, got)
		}
	}
}

func (c *trio) checkConfined() {
	if got := c.inspect("a", "{{.Config.User}} {{.HostConfig.ReadonlyRootfs}}"); got != "65532:65532 true" {
		c.t.Errorf("the user, and whether the root is read-only: %s", got)
	}
	if docker(c.t, "info", "--format", "{{.MemoryLimit}}") != "true" {
		c.t.Log("this engine cannot enforce a memory limit")
	} else if got := c.inspect("a", "{{.HostConfig.Memory}}"); got != strconv.Itoa(384<<20) {
		c.t.Errorf("the memory limit is %s", got)
	}
}

// kill goes round Docker, which takes "docker kill" for an order to stay down.
// The reload before it must not count as one.
func (c *trio) kill() {
	c.compose("kill", "-s", "HUP", "a")
	id, started := c.container("a"), c.inspect("a", "{{.State.StartedAt}}")
	pid, _ := strconv.Atoi(c.inspect("a", "{{.State.Pid}}"))
	if group, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cgroup", pid)); strings.Contains(string(group), id) && syscall.Kill(pid, syscall.SIGKILL) == nil {
		c.kills[id]++
	} else {
		c.t.Log("the container's process is out of reach, so the restart policy is not tried")
		docker(c.t, "kill", id)
		docker(c.t, "start", id)
	}
	await(c.t, "a runs again", func() error {
		if c.inspect("a", "{{.State.StartedAt}}") == started {
			return fmt.Errorf("it last started at %s", started)
		}
		return nil
	})
}

func (c *trio) pause() {
	docker(c.t, "pause", c.container("b"))
	defer docker(c.t, "unpause", c.container("b"))
	c.without("b")
}

func (c *trio) cut() {
	docker(c.t, "network", "disconnect", c.network(), c.container("c"))
	c.without("c")
	c.awaitHealth("c", "unhealthy")
	docker(c.t, "network", "connect", "--alias", "c", c.network(), c.container("c"))
}

// stranger is the arguments of a member of another cluster.
func (c *trio) stranger(members string) []string {
	return []string{c.image, "run", "--cluster", "other", "--name", "x", "--insecure", "--members", members}
}

// move lets a member of another cluster take the old address.
func (c *trio) move() {
	const address = "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}"
	before := c.inspect("a", address)
	docker(c.t, "rm", "--force", c.container("a"))
	_, remove := c.visitor(c.stranger("x=127.0.0.1:7400")...)
	defer remove()
	c.without("a")
	c.compose("up", "--detach", "--no-deps", "a")
	if c.inspect("a", address) == before {
		c.t.Fatalf("a is at %s again", before)
	}
	c.awaitHealth("a", "healthy")
}

// burst sends 32 MiB from each member, which the wiped one then has to fetch.
func (c *trio) burst() {
	c.load.size.Store(256 << 10)
	defer c.load.size.Store(smallPayload)
	c.load.awaitFlow(8, abc...)
}

func (c *trio) wipe() {
	docker(c.t, "rm", "--force", c.container("b"))
	docker(c.t, "volume", "rm", c.name+"_b")
	c.compose("up", "--detach", "--no-deps", "b")
}

func (c *trio) awaitOutputOfStatus(container, want string) {
	awaitText(c.t, func() string {
		out, _ := try(nil, "docker", "exec", container, "urbnode", "status")
		return out
	}, want)
}

func (c *trio) double() {
	const cause = `two processes have the name "c"`
	second, remove := c.visitor("--volume", c.secrets+"/cluster.key:/key:ro", c.image,
		"run", "--name", "c", "--members", "a=a:7400,b=b:7400,c=c:7400", "--key-file", "/key", "--http", "127.0.0.1:7480")
	defer remove()
	c.awaitOutputOfStatus(second, cause)
	c.awaitStatus("a", "names the second c, and keeps the first", func(s status) bool {
		return s.of("c").Linked && strings.Contains(s.of("c").Problem, cause)
	})
	c.load.awaitFlow(5, abc...)
}

func (c *trio) hide() {
	hidden, remove := c.visitor(append([]string{"--add-host", "debian:127.0.1.1", "--env", "URB_LISTEN="}, c.stranger("x=debian:7400,a=a:7400")...)...)
	defer remove()
	c.awaitOutputOfStatus(hidden, "debian:7400 is 127.0.1.1 here, so we listen on loopback only")
}
