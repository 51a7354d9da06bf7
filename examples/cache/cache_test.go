package main

import (
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/actorstest"
	"github.com/urbcast/urbcast/actors/httpapi"
	"github.com/urbcast/urbcast/actors/remote"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func startMember(t *testing.T) (peer *actors.Peer, urls []string) {
	t.Parallel()
	peer = actorstest.Start(t, 1).Peer(0)
	api, err := httpapi.New(peer, httpapi.Config{})
	must(t, err)
	server := httptest.NewServer(api)
	t.Cleanup(server.Close)
	t.Cleanup(api.Close)
	return peer, []string{server.URL}
}

func TestDemo(t *testing.T) {
	_, urls := startMember(t)
	var out strings.Builder
	if must(t, demo(t.Context(), &out, urls, 5)); !strings.Contains(out.String(), "4.10 on all 5 instances") {
		t.Errorf("got %q", out.String())
	}
}

func TestNothingIsCachedWhileNoMemberIsHeard(t *testing.T) {
	peer, urls := startMember(t)
	client, err := remote.New(remote.Config{URLs: urls})
	must(t, err)
	defer client.Close()
	db := &database{price: "old"}
	c, err := newCache(t.Context(), client, db.load)
	must(t, err)
	c.get("k")
	if db.store("new"); c.get("k") != "old" {
		t.Fatal("it does not cache")
	}
	must(t, peer.Close())
	for deadline := time.Now().Add(time.Minute); c.get("k") != "new"; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("it goes on serving a value that it could not hear of a change to")
		}
	}
}

func TestInvalidationDuringALoadIsNotLost(t *testing.T) {
	for _, ev := range []actors.Event{{Payload: []byte("k")}, {Gap: new(actors.Gap)}} {
		c, price := &cache{values: map[string]*entry{}}, "old"
		c.load = func(string) string {
			defer func() { price = "new" }()
			c.apply(ev)
			return price
		}
		if first, second := c.get("k"), c.get("k"); first != "old" || second != "new" {
			t.Errorf("%+v: got %s and then %s", ev, first, second)
		}
	}
}
