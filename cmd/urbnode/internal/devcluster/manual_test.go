package devcluster_test

import (
	"encoding/json"
	"io"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/urbcast/urbcast/cmd/urbnode/internal/devcluster"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/devcluster/devclustertest"
)

// These tests hold the docs against the product. They are here because a
// development cluster has every route.

func loadSpec(t *testing.T) *openapi3.T {
	spec, err := openapi3.NewLoader().LoadFromFile("../../../../docs/openapi.yaml")
	if err == nil {
		err = spec.Validate(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	// The file leaves room for new fields, but must list all of today's.
	for _, schema := range spec.Components.Schemas {
		if len(schema.Value.Properties) > 0 {
			schema.Value.WithoutAdditionalProperties()
		}
	}
	return spec
}

func fetch(t *testing.T, method, url, token, body string) (status int, mediaType, text string) {
	req, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	req.Header.Set("Authorization", "Bearer "+token)
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	content, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Fatal(err)
	}
	mediaType, _, _ = strings.Cut(resp.Header.Get("Content-Type"), ";")
	return resp.StatusCode, mediaType, string(content)
}

func TestOpenAPIListsExactlyTheRoutes(t *testing.T) {
	label := map[bool]string{true: " public", false: " guarded"}
	var documented, served []string
	for path, item := range loadSpec(t).Paths.Map() {
		for method, op := range item.Operations() {
			documented = append(documented, method+" "+path+label[op.Security != nil && len(*op.Security) == 0])
		}
	}
	for _, route := range devclustertest.Start(t, devcluster.Config{Nodes: 1}).Members[0].Routes() {
		served = append(served, route.Method+" "+route.Path+label[route.Public])
	}
	slices.Sort(documented)
	slices.Sort(served)
	if !slices.Equal(documented, served) {
		t.Errorf("documented: %q\nserved:     %q", documented, served)
	}
}

// Generators make an integer with no format 32 bits wide.
func TestOpenAPIIntegersHave64Bits(t *testing.T) {
	text, err := json.Marshal(loadSpec(t))
	if err != nil {
		t.Fatal(err)
	}
	integers := regexp.MustCompile(`\{[^{}]*"type":"integer"[^{}]*\}`).FindAllString(string(text), -1)
	if len(integers) == 0 || len(integers) != strings.Count(string(text), `"integer"`) {
		t.Fatalf("found only %q", integers)
	}
	for _, schema := range integers {
		if !strings.Contains(schema, `"format":"int64"`) {
			t.Errorf("no format in %s", schema)
		}
	}
}

func TestRepliesMatchOpenAPI(t *testing.T) {
	spec, m := loadSpec(t), devclustertest.Start(t, devcluster.Config{Nodes: 1, Token: "token"}).Members[0]
	fill := strings.NewReplacer("{topic}", "t", "{key}", "k", "{member}", "a", "{file}", "style.css")
	check := func(want int, request, token, body string) string {
		t.Helper()
		method, target, _ := strings.Cut(request, " ")
		path, _, _ := strings.Cut(target, "?")
		status, mediaType, text := fetch(t, method, m.URL+fill.Replace(target), token, body)
		response := spec.Paths.Value(path).GetOperation(method).Responses.Status(status)
		if status != want || response == nil || response.Value.Content.Get(mediaType) == nil {
			t.Fatalf("%s: got %d in %s; want %d, and documented: %.200s", request, status, mediaType, want, text)
		}
		for line := range strings.Lines(text) {
			if !strings.HasSuffix(mediaType, "json") {
				break
			}
			var value any
			err := json.Unmarshal([]byte(line), &value)
			if err == nil {
				err = response.Value.Content.Get(mediaType).Schema.Value.VisitJSON(value)
			}
			if err != nil {
				t.Errorf("%s: %v", request, err)
			}
		}
		return text
	}

	for _, route := range m.Routes() {
		if !route.Public {
			check(401, route.Method+" "+route.Path, "wrong", "")
		}
	}
	// A route names its parameters when it meets an unknown one.
	for _, request := range []string{"POST /v1/topics/{topic}", "POST /v1/batch", "GET /v1/messages", "GET /v1/kv", "GET /v1/kv/{key}", "PUT /v1/kv/{key}"} {
		method, path, _ := strings.Cut(request, " ")
		var names []string
		for _, p := range spec.Paths.Value(path).GetOperation(method).Parameters {
			if p.Value.In == openapi3.ParameterInQuery {
				names = append(names, p.Value.Name)
			}
		}
		if got := check(400, request+"?unknown", "token", ""); !regexp.MustCompile("takes " + strings.Join(names, ", ") + `[" ]`).MatchString(got) {
			t.Errorf("%s: documented %q, but %s", request, names, got)
		}
	}
	for _, c := range []struct {
		status        int
		request, body string
	}{
		{200, "POST /v1/topics/{topic}?timeout=1m&order=causal", "\xff"},
		{413, "POST /v1/topics/{topic}", strings.Repeat("x", 2<<20)},
		{200, "POST /v1/batch?timeout=1m", `{"topic":"t","data":"text"}`},
		{200, "GET /v1/messages?from=start&follow=false", ""},
		{200, "GET /v1/messages?from=start&follow=false&progress=1s&sync=true", ""},
		{404, "GET /v1/kv/{key}", ""},
		{200, "PUT /v1/kv/{key}?timeout=1m", "\xff"},
		{413, "PUT /v1/kv/{key}", strings.Repeat("x", 1<<20)},
		{200, "GET /v1/kv/{key}", ""},
		{200, "GET /v1/kv?prefix=k&limit=1", ""},
		{400, "GET /v1/kv?follow=true&stale=true", ""},
		{200, "DELETE /v1/kv/{key}?timeout=1m", ""},
		{200, "GET /healthz", ""},
		{200, "GET /readyz", ""},
		{200, "GET /metrics", ""},
		{200, "GET /", ""},
		{200, "GET /assets/{file}", ""},
		{200, "POST /dev/partition/{member}", ""},
		{200, "POST /dev/heal/{member}", ""},
		{200, "GET /v1/status", ""},
		{200, "POST /dev/scramble/{member}", ""},
		{200, "GET /v1/status", ""},
		{200, "GET /dev/members", ""},
		{200, "POST /dev/crash/{member}", ""},
		{409, "POST /dev/crash/{member}", ""},
		{503, "POST /v1/topics/{topic}", ""},
		{503, "POST /v1/batch", ""},
		{503, "GET /v1/messages", ""},
		{503, "GET /v1/status", ""},
		{503, "GET /v1/kv", ""},
		{503, "PUT /v1/kv/{key}", ""},
		{503, "GET /readyz", ""},
		{200, "GET /metrics", ""},
		{200, "POST /dev/restart/{member}", ""},
	} {
		if strings.Contains(c.request, "scramble") {
			spec.Components.Schemas["Number"].Value.Format = "" // as its description says
		}
		check(c.status, c.request, "token", c.body)
	}
}

func TestMetricsCountAndAreDocumented(t *testing.T) {
	m := devclustertest.Start(t, devcluster.Config{Nodes: 2}).Members[0]
	fetch(t, http.MethodPost, m.URL+"/v1/batch?timeout=1m", "", strings.Repeat(`{"topic":"t","data":""}`+"\n", 3))
	_, _, scrape := fetch(t, http.MethodGet, m.URL+"/metrics", "", "")
	for _, sample := range []string{
		`broadcast_total 3$`, `delivered_total 3$`, `ready 1$`, `member_linked{member="b"} 1$`, `store_bytes [1-9]`,
		`commit_seconds_count [1-9]`, `delivery_seconds_count [1-3]$`, `packets_sent_total{kind="msg"} [1-9]`, `repairs_total{rule=".+"} 0$`,
	} {
		if !regexp.MustCompile("(?m)^urbcast_" + sample).MatchString(scrape) {
			t.Errorf("no urbcast_%s", sample)
		}
	}

	manual, err := os.ReadFile("../../../../docs/observability.md")
	if err != nil {
		t.Fatal(err)
	}
	names := func(pattern, text string) (found []string) {
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
			found = append(found, match[1])
		}
		slices.Sort(found)
		return slices.Compact(found)
	}
	if served, documented := names(`# TYPE (urbcast_\w+)`, scrape), names("`(urbcast_\\w+)", string(manual)); !slices.Equal(served, documented) {
		t.Errorf("served:     %q\ndocumented: %q", served, documented)
	}
}
