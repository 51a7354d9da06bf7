package main

import (
	"errors"
	"io"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/actorstest"
	"github.com/urbcast/urbcast/actors/httpapi"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/devcluster"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/devcluster/devclustertest"
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

// execute runs a command in this process, and returns its standard output.
func execute(t *testing.T, input io.Reader, args ...string) (string, error) {
	var out strings.Builder
	root := rootCommand()
	root.SetArgs(args)
	root.SetIn(input)
	root.SetOut(&out)
	root.SetErr(io.Discard)
	err := root.ExecuteContext(t.Context())
	return out.String(), err
}

func historyAt(t *testing.T, url string) string {
	t.Helper()
	out, err := execute(t, nil, "sub", "--from", "start", "--no-follow", "--node", url)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

func singleMember(t *testing.T) (url string) {
	t.Parallel()
	return devclustertest.Start(t, devcluster.Config{Nodes: 1}).Members[0].URL
}

func TestLinesKeepTheirOrderAcrossBatches(t *testing.T) {
	url := singleMember(t)
	var lines []string
	for i := range 40_000 {
		lines = append(lines, strings.Repeat("\t\"", 50)+string(rune('a'+i)))
	}
	lines = append(lines, " ", "caf\xe9", "lone\rreturn", strings.Repeat("\x01", actors.MaxPayload), "no newline")
	if _, err := execute(t, strings.NewReader("\ufeff\r\n"+strings.Join(lines, "\r\n")), "pub", "t", "--node", url); err != nil {
		t.Fatal(err)
	}
	if got := historyAt(t, url); got != strings.Join(lines, "\n")+"\n" {
		t.Errorf("%d lines arrived, and not the %d sent", strings.Count(got, "\n"), len(lines))
	}
}

func TestOversizedLineStopsAfterThoseBeforeIt(t *testing.T) {
	url := singleMember(t)
	_, err := execute(t, strings.NewReader("one\n\ntwo\n"+strings.Repeat("x", actors.MaxPayload+1)+"\nthree\n"), "pub", "t", "--node", url)
	if !errors.Is(err, actors.ErrTooLarge) || !strings.Contains(err.Error(), "line 4") || !strings.Contains(err.Error(), "\n2 acknowledged; no other") {
		t.Errorf("got %v", err)
	}
	if got := historyAt(t, url); got != "one\ntwo\n" {
		t.Errorf("got %.20q", got)
	}
}

// hangingDisk is a store whose commits wait while it is locked.
type hangingDisk struct {
	storage.Store
	*sync.Mutex
}

func (d hangingDisk) Commit(batch storage.Batch) error {
	d.Lock()
	defer d.Unlock()
	return d.Store.Commit(batch)
}

func TestPubMovesOnFromAHungDisk(t *testing.T) {
	t.Parallel()
	disk := hangingDisk{memory.New(), new(sync.Mutex)}
	cluster := actorstest.Start(t, 3, func(cfg *actors.Config) {
		if cfg.Name == "a" {
			cfg.Store = disk
		}
	})
	var urls []string
	for _, peer := range cluster.Peers() {
		api, err := httpapi.New(peer, httpapi.Config{})
		if err != nil {
			t.Fatal(err)
		}
		server := httptest.NewServer(api)
		defer server.Close()
		urls = append(urls, server.URL)
	}
	disk.Lock()
	defer func() {
		disk.Unlock()
		devclustertest.Await(t, "a to recover", func() bool { return cluster.Peer(0).Health(t.Context()) == nil })
	}()
	if _, err := execute(t, nil, "pub", "t", "one", "--node", urls[1]); err != nil {
		t.Fatal(err)
	}
	devclustertest.Await(t, "a to say that it is not ready", func() bool {
		_, err := execute(t, nil, "status", "--ready", "--node", urls[0])
		return err != nil
	})
	if _, err := execute(t, nil, "pub", "t", "two", "--node", strings.Join(urls, ",")); err != nil {
		t.Fatal(err)
	}
	if got := historyAt(t, strings.Join(urls, ",")); got != "one\ntwo\n" {
		t.Errorf("got %q", got)
	}
}
