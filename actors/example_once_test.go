package actors_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/actorstest"
	"github.com/urbcast/urbcast/actors/internal/chatpb"
)

// ledger is an app's own state. With a database it would be a row, written in
// the transaction that holds the effect.
type ledger struct {
	Entries, Sum int64
	Cursor       actors.Cursor
}

func loadLedger(path string) (l ledger) {
	if data, err := os.ReadFile(path); !errors.Is(err, fs.ErrNotExist) {
		check(json.Unmarshal(must(data, err), &l))
	}
	return l
}

// save replaces the state and the cursor in one step.
func (l ledger) save(path string) {
	f := must(os.Create(path + ".new"))
	check(errors.Join(json.NewEncoder(f).Encode(l), f.Sync(), f.Close()))
	check(os.Rename(f.Name(), path))
}

// meter charges for each byte said.
type meter struct {
	path  string
	state ledger
}

func (m *meter) Say(d *actors.Delivery, line *chatpb.Line) {
	m.state = ledger{Entries: m.state.Entries + 1, Sum: m.state.Sum + int64(len(line.GetText())), Cursor: d.Cursor}
	m.state.save(m.path)
}

func (m *meter) OnGap(_ *actors.Delivery, gap actors.Gap) {
	panic(fmt.Sprint("the sum cannot be right without ", gap))
}

// An app that saves the cursor atomically with its state gets each effect once,
// wherever a crash falls.
func ExampleConsumerOptions_exactlyOnce() {
	cluster := must(actorstest.New(1))
	defer cluster.Close()
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "example"))
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "ledger.json")

	for range 3 {
		peer := cluster.Restart(0)
		m := &meter{path: path, state: loadLedger(path)}
		// StopOnPanic: if a save fails, later ones must not carry the cursor past it.
		consumer := must(chatpb.SpawnChat(peer, m, actors.ConsumerOptions{From: m.state.Cursor, StopOnPanic: true}))
		must(chatpb.NewChatBroadcaster(peer).Say(ctx, &chatpb.Line{Text: "hello"}))
		check(consumer.CatchUp(ctx))
		fmt.Println(m.state.Entries, m.state.Sum)
	}
	// Output:
	// 1 5
	// 2 10
	// 3 15
}
