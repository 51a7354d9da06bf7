package main

import (
	"bufio"
	"context"
	"io"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors/actorstest"
	"github.com/urbcast/urbcast/actors/httpapi"
	"github.com/urbcast/urbcast/actors/kv"
)

func TestInstanceFollowsTheSettingsThroughAMembersEnd(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	cluster := actorstest.Start(t, 3)
	var urls []string
	var last *kv.Map
	for _, peer := range cluster.Peers() {
		api, err := httpapi.New(peer, httpapi.Config{})
		check(err)
		last, err = kv.Open(ctx, peer, kv.Options{})
		check(err)
		api.SetMap(last)
		server := httptest.NewServer(api)
		t.Cleanup(server.Close)
		urls = append(urls, server.URL)
	}
	check(last.Put(ctx, "config/greeting", []byte("hello")))
	check(last.Put(ctx, "other", nil))

	output, input := io.Pipe()
	defer output.Close()
	go func() { input.CloseWithError(run(ctx, urls, input)) }()
	lines := bufio.NewScanner(output)
	expect := func(want string) {
		t.Helper()
		for lines.Scan() {
			if lines.Text() == want {
				return
			}
		}
		t.Fatalf("never %s: %v", want, lines.Err())
	}
	expect(`map["greeting":"hello"]`)
	cluster.Stop(0)
	check(last.Delete(ctx, "config/greeting"))
	check(last.Put(ctx, "config/size", []byte("2")))
	expect(`map["size":"2"]`)
}
