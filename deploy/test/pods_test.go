//go:build linux && containers

package test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
)

// pods runs the StatefulSet's pods as Compose services, with their arguments,
// variables, user, mounts, names, memory limit and probes. It is no Kubernetes.
type pods struct {
	*project
	manifests
	image, dir, token string
}

type service struct {
	Image       string                         `json:"image"`
	Entrypoint  []string                       `json:"entrypoint,omitempty"`
	Command     []string                       `json:"command"`
	Environment map[string]string              `json:"environment"`
	User        string                         `json:"user"`
	ReadOnly    bool                           `json:"read_only"`
	CapDrop     []corev1.Capability            `json:"cap_drop"`
	Memory      int64                          `json:"mem_limit"`
	Volumes     []string                       `json:"volumes"`
	Ports       []string                       `json:"ports"`
	DNS         string                         `json:"dns"`
	Networks    map[string]map[string][]string `json:"networks"`
	Healthcheck map[string]bool                `json:"healthcheck"`
}

func (p *pods) service(i int) service {
	c, spec := p.manifests.container(), p.set.Spec.Template.Spec
	s := service{
		Image: p.image, Entrypoint: c.Command, Command: c.Args, Environment: map[string]string{},
		User:     fmt.Sprintf("%d:%d", *spec.SecurityContext.RunAsUser, *spec.SecurityContext.RunAsGroup),
		ReadOnly: *c.SecurityContext.ReadOnlyRootFilesystem, CapDrop: c.SecurityContext.Capabilities.Drop,
		Memory: c.Resources.Limits.Memory().Value(), DNS: "127.0.0.1",
		Ports:       []string{fmt.Sprintf("127.0.0.1:%s:%d", p.publish(p.pod(i), p.token), p.port("http"))},
		Networks:    map[string]map[string][]string{"default": {"aliases": {p.host(i)}}},
		Healthcheck: map[string]bool{"disable": true}, // Kubernetes ignores the image's
	}
	for _, from := range c.EnvFrom {
		if from.ConfigMapRef.Name == p.settings.Name {
			maps.Copy(s.Environment, p.settings.Data)
		}
	}
	for _, v := range c.Env {
		if s.Environment[v.Name] = v.Value; v.ValueFrom != nil && v.ValueFrom.FieldRef.FieldPath == "metadata.name" {
			s.Environment[v.Name] = p.pod(i)
		}
	}
	sources := map[string]string{p.set.Spec.VolumeClaimTemplates[0].Name: p.pod(i), spec.Volumes[0].Name: p.dir + "/secret"}
	for _, mount := range c.VolumeMounts {
		s.Volumes = append(s.Volumes, sources[mount.Name]+":"+mount.MountPath+map[bool]string{true: ":ro"}[mount.ReadOnly])
	}
	return s
}

// apply starts the pods that are missing, and touches no other.
func (p *pods) apply() {
	p.manifests = render(p.t, p.dir+"/kubernetes")
	services, volumes := map[string]service{}, map[string]struct{}{}
	for i := range int(*p.set.Spec.Replicas) {
		services[p.pod(i)], volumes[p.pod(i)] = p.service(i), struct{}{}
	}
	text, err := json.Marshal(map[string]any{"services": services, "volumes": volumes})
	check(p.t, err)
	write(p.t, p.dir+"/compose.json", string(text))
	p.compose("up", "--detach", "--no-recreate")
}

func (p *pods) awaitProbes(i int) {
	c := p.manifests.container()
	for _, probe := range []*corev1.Probe{c.StartupProbe, c.LivenessProbe, c.ReadinessProbe} {
		if probe.HTTPGet.Port.StrVal != "http" {
			p.t.Fatalf("a probe asks the port %v", probe.HTTPGet.Port)
		}
		endpoint{addr: p.members[p.pod(i)].addr}.awaitCode(p.t, http.StatusOK, probe.HTTPGet.Path)
	}
}

// grow adds one member, as docs/deploy.md says.
func (p *pods) grow() {
	n := int(*p.set.Spec.Replicas)
	p.awaitStatus(p.pod(0), "says that a change is safe", func(s status) bool { return s.ChangeSafe })
	file, last := p.dir+"/kubernetes/kustomization.yaml", p.host(n-1)+":7400"
	write(p.t, file, replace(p.t, read(p.t, file),
		fmt.Sprint("count: ", n), fmt.Sprint("count: ", n+1), last, fmt.Sprintf("%s,%s=%s:7400", last, p.pod(n), p.host(n))))
	p.apply()

	// The new pod is not ready yet, and must not be killed for that.
	c, fresh := p.manifests.container(), endpoint{addr: p.members[p.pod(n)].addr}
	fresh.awaitCode(p.t, http.StatusOK, c.StartupProbe.HTTPGet.Path)
	fresh.awaitCode(p.t, http.StatusOK, c.LivenessProbe.HTTPGet.Path)
	fresh.awaitCode(p.t, http.StatusServiceUnavailable, c.ReadinessProbe.HTTPGet.Path)

	for i := range n {
		p.compose("up", "--detach", "--no-deps", "--force-recreate", p.pod(i))
		p.awaitProbes(i)
	}
	p.awaitProbes(n)
}

func tryPods(t *testing.T, image string) {
	dir := t.TempDir()
	check(t, os.CopyFS(dir+"/kubernetes", os.DirFS("../kubernetes")))
	check(t, os.Mkdir(dir+"/secret", 0o755))
	p := &pods{project: newProject(t, "COMPOSE_FILE="+dir+"/compose.json"), image: image, dir: dir}
	p.token = docker(t, "run", "--rm", image, "keygen")
	write(t, dir+"/secret/token", p.token)
	write(t, dir+"/secret/cluster.key", docker(t, "run", "--rm", image, "keygen"))
	p.apply()
	for i := range 3 {
		p.awaitProbes(i)
	}
	first := slices.Sorted(maps.Keys(p.members))
	l := startLoad(t, maps.Clone(p.members))
	l.awaitFlow(5, first...)

	p.grow()
	p.grow()
	l.awaitFlow(5, first...)
	l.judge()
	for i := 3; i < 5; i++ {
		await(t, p.pod(i)+" has the whole history", func() error {
			const all = "/v1/messages?from=start&follow=false"
			got, want := p.members[p.pod(i)].must(t, http.MethodGet, all, ""), p.members[p.pod(0)].must(t, http.MethodGet, all, "")
			if got, want := strings.Count(got, `"type":"message"`), strings.Count(want, `"type":"message"`); got != want {
				return fmt.Errorf("it has %d messages of %d", got, want)
			}
			return nil
		})
	}
}
