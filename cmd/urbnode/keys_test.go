package main

import (
	"strings"
	"testing"
)

func TestPubWithAKeyMayBeRunAgain(t *testing.T) {
	url := singleMember(t)
	for _, input := range []string{"same\nsame\n", "same\r\nsame\r\nmore\r\n", "same"} {
		if _, err := execute(t, strings.NewReader(input), "pub", "t", "--key", "k", "--node", url); err != nil {
			t.Fatal(err)
		}
	}
	if got := historyAt(t, url); got != "same\nsame\nmore\n" {
		t.Errorf("got %q", got)
	}
}

func TestSubTakesSeveralTopicsAndATime(t *testing.T) {
	url := singleMember(t)
	for _, topic := range []string{"a", "b", "c", "ab"} {
		if _, err := execute(t, nil, "pub", topic, topic, "--node", url); err != nil {
			t.Fatal(err)
		}
	}
	for args, want := range map[string]string{
		"a c --since 1h": "a\nc\n", "a b --prefix --since 2001-01-01T00:00:00+02:00": "a\nb\nab\n", "--since 2200-01-01T00:00:00Z": "",
	} {
		if got, err := execute(t, nil, strings.Fields("sub --no-follow --node "+url+" "+args)...); got != want || err != nil {
			t.Errorf("%s: got %q, %v", args, got, err)
		}
	}
	for args, want := range map[string]string{
		"sub --since yesterday": `bad --since "yesterday"`, "sub --since 1m --from start": "give one",
		"pub t x --key=": "--key: bad idempotency key", "pub t x --retry -1s": "--retry",
	} {
		if _, err := execute(t, nil, strings.Fields(args+" --node "+url)...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", args, err)
		}
	}
}
