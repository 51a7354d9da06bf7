//go:build linux

package test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	policyv1 "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"sigs.k8s.io/kustomize/api/krusty"
	"sigs.k8s.io/kustomize/kyaml/filesys"
)

// manifests is what "kubectl apply -k" would send.
type manifests struct {
	set              *appsv1.StatefulSet
	headless, client *corev1.Service
	budget           *policyv1.PodDisruptionBudget
	settings         *corev1.ConfigMap
}

func strictDecoder(t *testing.T) runtime.Decoder {
	scheme := runtime.NewScheme()
	for _, add := range []func(*runtime.Scheme) error{appsv1.AddToScheme, corev1.AddToScheme, policyv1.AddToScheme} {
		check(t, add(scheme))
	}
	return serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer()
}

func render(t *testing.T, dir string) (m manifests) {
	t.Helper()
	built, err := krusty.MakeKustomizer(krusty.MakeDefaultOptions()).Run(filesys.MakeFsOnDisk(), dir)
	check(t, err)
	for _, resource := range built.Resources() {
		object, _, err := strictDecoder(t).Decode([]byte(resource.MustYaml()), nil, nil)
		check(t, err)
		switch object := object.(type) {
		case *appsv1.StatefulSet:
			m.set = object
		case *policyv1.PodDisruptionBudget:
			m.budget = object
		case *corev1.ConfigMap:
			m.settings = object
		case *corev1.Service:
			if object.Spec.ClusterIP == corev1.ClusterIPNone {
				m.headless = object
			} else {
				m.client = object
			}
		}
	}
	if m.set == nil || m.headless == nil || m.client == nil || m.budget == nil || m.settings == nil {
		t.Fatalf("an object is missing: %+v", m)
	}
	return m
}

func (m manifests) container() corev1.Container { return m.set.Spec.Template.Spec.Containers[0] }
func (m manifests) pod(i int) string            { return fmt.Sprintf("%s-%d", m.set.Name, i) }
func (m manifests) host(i int) string           { return m.pod(i) + "." + m.headless.Name }

// port returns the number of the container's port of that name, or 0.
func (m manifests) port(name string) int32 {
	for _, port := range m.container().Ports {
		if port.Name == name {
			return port.ContainerPort
		}
	}
	return 0
}

func TestDecodingIsStrict(t *testing.T) {
	misspelt := replace(t, read(t, "../kubernetes/statefulset.yaml"), "readinessProbe", "readynessProbe")
	if _, _, err := strictDecoder(t).Decode([]byte(misspelt), nil, nil); !runtime.IsStrictDecodingError(err) {
		t.Errorf("a misspelt field gives %v", err)
	}
}

// These are what a schema cannot see, and the containers of tryPods do not try.
func TestManifestsFitTogether(t *testing.T) {
	m := render(t, "../kubernetes")
	spec, pod := m.set.Spec, m.set.Spec.Template
	for what, selector := range map[string]map[string]string{
		"StatefulSet": spec.Selector.MatchLabels, "headless service": m.headless.Spec.Selector, "client service": m.client.Spec.Selector,
		"budget": m.budget.Spec.Selector.MatchLabels, "spreading": pod.Spec.TopologySpreadConstraints[0].LabelSelector.MatchLabels,
	} {
		if len(selector) == 0 || !labels.SelectorFromSet(selector).Matches(labels.Set(pod.Labels)) {
			t.Errorf("the %s does not select the pods", what)
		}
	}
	var members []string
	for i := range int(*spec.Replicas) {
		members = append(members, fmt.Sprintf("%s=%s:%d", m.pod(i), m.host(i), m.port("members-tcp")))
	}
	for claim, holds := range map[string]bool{
		"the list names each replica":            slices.Equal(strings.Split(m.settings.Data["URB_MEMBERS"], ","), members),
		"pods start in parallel":                 spec.PodManagementPolicy == appsv1.ParallelPodManagement,
		"pods are named by the service":          spec.ServiceName == m.headless.Name,
		"members are found before they're ready": m.headless.Spec.PublishNotReadyAddresses,
		"clients get only ready members":         !m.client.Spec.PublishNotReadyAddresses,
		"clients reach the HTTP port":            m.port(m.client.Spec.Ports[0].TargetPort.StrVal) == 7480,
		"one pod is evicted at a time":           m.budget.Spec.MaxUnavailable.IntValue() == 1,
		"a new list starts no rollout":           m.settings.Name == "urbcast",
	} {
		if !holds {
			t.Errorf("it is not so that %s", claim)
		}
	}
}
