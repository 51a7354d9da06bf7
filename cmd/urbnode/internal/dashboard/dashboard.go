// Package dashboard serves the page that shows a cluster live. The page is plain
// HTML, CSS and JavaScript modules, and uses the HTTP API and one route of its own.
package dashboard

import (
	"bytes"
	"embed"
	"io/fs"
	"net/http"
	"path"

	"github.com/urbcast/urbcast/actors/httpapi"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/httpserver"
	"github.com/urbcast/urbcast/internal/cursor"
)

//go:embed assets
var assets embed.FS

// policy allows the page its own files and API and nothing else. With trusted
// types required and no policy to make one, no string can become markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// Mode says what the page offers.
type Mode uint8

// The modes.
const (
	Plain      Mode = iota
	WithFaults      // also buttons for the /dev routes of "urbnode dev"
)

// Routes returns the page, its files and its route. The page and its files hold
// nothing about the cluster, and so are public: the page asks for the token.
func Routes(mode Mode) []httpapi.Route {
	return []httpapi.Route{
		{Method: http.MethodGet, Path: "/", Public: true, Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			serve(w, "index.html", mode)
		})},
		{Method: http.MethodGet, Path: "/assets/{file}", Public: true, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			serve(w, r.PathValue("file"), mode)
		})},
		{Method: http.MethodGet, Path: "/dashboard/earlier", Handler: http.HandlerFunc(earlier)},
	}
}

// earlierMessages is how far back the list of messages begins, in each stream.
const earlierMessages = 100

// earlier moves a cursor back, so that the page can show the latest messages
// without reading the whole history.
func earlier(w http.ResponseWriter, r *http.Request) {
	reader, err := cursor.Parse(r.URL.Query().Get("cursor"))
	if err != nil {
		httpserver.Fail(w, http.StatusBadRequest, "bad cursor: "+err.Error())
		return
	}
	reader.Rewind(earlierMessages)
	httpserver.Reply(w, http.StatusOK, map[string]string{"cursor": string(reader.AppendText(nil))})
}

func serve(w http.ResponseWriter, name string, mode Mode) {
	content, err := fs.ReadFile(assets, "assets/"+name)
	if err != nil {
		httpserver.Fail(w, http.StatusNotFound, "the dashboard has no such file")
		return
	}
	if mode == WithFaults && name == "index.html" {
		content = bytes.Replace(content, []byte("<body>"), []byte("<body data-faults>"), 1)
	}
	// Not mime.TypeByExtension, which the machine's own tables can spoil.
	w.Header().Set("Content-Type", map[string]string{
		".html": "text/html; charset=utf-8",
		".css":  "text/css; charset=utf-8",
		".js":   "text/javascript; charset=utf-8",
		".svg":  "image/svg+xml",
	}[path.Ext(name)])
	w.Header().Set("Content-Security-Policy", policy)
	w.Header().Set("Referrer-Policy", "no-referrer")
	_, _ = w.Write(content) // a client that has gone cannot be told
}
