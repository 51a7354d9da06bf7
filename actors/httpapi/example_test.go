package httpapi_test

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"

	"github.com/urbcast/urbcast/actors/actorstest"
	"github.com/urbcast/urbcast/actors/httpapi"
)

// A program serves its own peer under /bus/, beside its other routes.
func Example() {
	cluster, err := actorstest.New(1)
	if err != nil {
		log.Fatal(err)
	}
	defer cluster.Close()

	api, err := httpapi.New(cluster.Peer(0), httpapi.Config{})
	if err != nil {
		log.Fatal(err)
	}
	mux := http.NewServeMux()
	mux.Handle("/bus/", http.StripPrefix("/bus", api))
	server := httptest.NewServer(mux)
	defer server.Close()
	defer api.Close()

	resp, err := http.Post(server.URL+"/bus/v1/batch", "", strings.NewReader(`{"topic":"news","data":"hello"}`))
	if err != nil {
		log.Fatal(err)
	}
	defer resp.Body.Close()
	fmt.Println(resp.Status)
	_, _ = io.Copy(os.Stdout, resp.Body)
	// Output:
	// 200 OK
	// {"count":1}
}
