package actors_test

import (
	"archive/zip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/bolt"
)

// The archives in testdata are whole clusters, made by testdata/record. Never
// regenerate one whose format has been released.
//
//   - format1-epochs: a restarted 40 times while c was away. So a and b have erased
//     its first epochs, of which c still has the very first.
//   - format1-killed and format2-killed: all three got SIGKILL under load.

// oldCluster is a rig on the directories of an archive.
type oldCluster struct {
	*rig
	t *testing.T
	// events is what a subscriber read back then, and acknowledged the payloads that callers were told of.
	events       []oldEvent
	acknowledged []string
	// kept has the identity of each payload that is on any of the disks.
	kept map[string]actors.ID
}

type oldEvent struct {
	payload string
	id      actors.ID
	cursor  actors.Cursor
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func unpack(t *testing.T, name string) *oldCluster {
	t.Helper()
	archive, err := zip.OpenReader("testdata/" + name + ".zip")
	noError(t, err)
	defer archive.Close()
	c := &oldCluster{rig: newRig(t, 3, nil), t: t, kept: map[string]actors.ID{}}
	noError(t, os.CopyFS(filepath.Dir(c.configs[0].Dir), archive))
	text, err := fs.ReadFile(archive, "events")
	noError(t, err)
	for line := range strings.Lines(string(text)) {
		var e oldEvent
		_, err := fmt.Sscan(strings.ReplaceAll(line, "/", " "), &e.payload, &e.id.Origin, &e.id.Epoch, &e.id.Seq, &e.cursor)
		noError(t, err)
		c.events = append(c.events, e)
	}
	text, err = fs.ReadFile(archive, "acknowledged")
	noError(t, err)
	c.acknowledged = strings.Fields(string(text))

	// The disks are read from a copy, so that the members are the first to open theirs.
	spare := t.TempDir()
	noError(t, os.CopyFS(spare, archive))
	for _, cfg := range c.configs {
		store := openStore(t, filepath.Join(spare, cfg.Name), cfg.Name)
		c.noteKept(store)
		noError(t, store.Close())
	}
	return c
}

func openStore(t *testing.T, dir, member string) storage.Store {
	t.Helper()
	store, err := bolt.Open(dir, bolt.Options{Cluster: actors.DefaultCluster, Member: member})
	noError(t, err)
	return store
}

func (c *oldCluster) noteKept(store storage.Store) {
	logs, err := store.Logs()
	noError(c.t, err)
	for _, log := range logs {
		noError(c.t, store.Scan(log.Log, 0, func(_ uint64, value []byte) bool {
			r, err := record.Parse(value)
			noError(c.t, err)
			for m := r.Messages(); m.Next(); {
				c.kept[string(m.Payload)] = actors.ID{Origin: log.Log.Origin, Epoch: log.Log.Epoch, Seq: m.Seq}
			}
			return true
		}))
	}
}

// goOn starts the members, and returns once each has broadcast and has had the others' broadcasts.
func (c *oldCluster) goOn() {
	for i := range c.peers {
		c.start(i)
	}
	c.awaitLinks()
	for i, cfg := range c.configs {
		c.kept["new "+cfg.Name+"0"] = c.publish(i, "new "+cfg.Name, 1)[0]
	}
	for _, p := range c.peers {
		noError(c.t, p.Sync(c.ctx))
	}
}

// expectRest demands of a reader that has had the first count events all else that
// is kept, once and in order, and gaps only for what is neither kept nor read.
func (c *oldCluster) expectRest(who string, count int, got []actors.Event) {
	c.t.Helper()
	read, last := map[string]bool{}, map[string]actors.ID{}
	for _, e := range c.events[:count] {
		read[e.payload], last[e.id.Origin] = true, e.id
	}
	for _, ev := range got {
		if g := ev.Gap; g != nil {
			names := func(id actors.ID) bool {
				return id.Origin == g.Origin && id.Epoch == g.Epoch && g.From <= id.Seq && id.Seq <= g.To
			}
			named := slices.DeleteFunc(slices.Clone(c.events), func(e oldEvent) bool { return !names(e.id) })
			if len(named) == 0 || slices.ContainsFunc(named, func(e oldEvent) bool { return read[e.payload] || c.kept[e.payload] == e.id }) {
				c.t.Errorf("%s got the false gap %+v", who, *g)
			}
			continue
		}
		payload, before := string(ev.Payload), last[ev.ID.Origin]
		switch {
		case read[payload]:
			c.t.Errorf("%s got %s again", who, payload)
		case c.kept[payload] != ev.ID:
			c.t.Errorf("%s got %s as %v, which was %v", who, payload, ev.ID, c.kept[payload])
		case ev.ID.Epoch < before.Epoch || ev.ID.Epoch == before.Epoch && ev.ID.Seq <= before.Seq:
			c.t.Errorf("%s got %v after %v", who, ev.ID, before)
		}
		read[payload], last[ev.ID.Origin] = true, ev.ID
	}
	for payload, id := range c.kept {
		if !read[payload] {
			c.t.Errorf("%s never got %s, %v", who, payload, id)
		}
	}
}

func (c *oldCluster) readAll(i int, from actors.Cursor) (events []actors.Event, cursors []actors.Cursor) {
	c.t.Helper()
	sub := c.subscribe(i, actors.SubscribeOptions{From: from, NoFollow: true})
	defer sub.Close()
	for {
		ev, err := sub.Next(c.ctx)
		if errors.Is(err, io.EOF) {
			return events, cursors
		}
		noError(c.t, err)
		events, cursors = append(events, ev), append(cursors, sub.Cursor())
	}
}

// expectWhole reads each member from the start and from one in every few old cursors, and runs the named consumer.
func (c *oldCluster) expectWhole(every int) {
	for i, cfg := range c.configs {
		got, _ := c.readAll(i, actors.FromStart)
		c.expectRest("a replay on "+cfg.Name, 0, got)
		for k := 0; k < len(c.events) && !c.t.Failed(); k += every {
			who := fmt.Sprintf("the cursor after %v, on %s,", c.events[k].id, cfg.Name)
			got, cursors := c.readAll(i, c.events[k].cursor)
			c.expectRest(who, k+1, got)
			// Its successor is of today's format, and must remember as much.
			rest, _ := c.readAll((i+1)%len(c.peers), cursors[0])
			c.expectRest(who+" moved after one event,", k+1, append(got[:1], rest...))
		}
	}

	var mu sync.Mutex
	var handled []actors.Event
	pid := c.peers[1].System().Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
		if d, ok := ctx.Message().(*actors.Delivery); ok {
			mu.Lock()
			defer mu.Unlock()
			handled = append(handled, d.Event)
		}
	}))
	consumer, err := c.peers[1].SubscribePID(pid, actors.SubscribeOptions{}, actors.ConsumerOptions{Name: "audit"})
	noError(c.t, err)
	noError(c.t, consumer.CatchUp(c.ctx))
	noError(c.t, consumer.Close())
	c.expectRest("the named consumer", 4, handled)
}

func TestOldClustersOpenWhole(t *testing.T) {
	t.Parallel()
	for name, erased := range map[string]int{"format1-epochs": 16, "format1-killed": 0, "format2-killed": 0} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := unpack(t, name)
			lost := slices.DeleteFunc(c.acknowledged, func(payload string) bool { return c.kept[payload] != actors.ID{} })
			if len(lost) != erased || len(c.events) < 80 {
				t.Fatalf("the archive has %d events, and its disks lack %d acknowledged messages", len(c.events), len(lost))
			}
			c.goOn()
			c.expectWhole(1)
		})
	}
}

// commitLog holds the commits of several stores, in order.
type commitLog struct {
	sync.Mutex
	members []int
	batches []storage.Batch
}

type loggedStore struct {
	storage.Store
	member int
	log    *commitLog
}

func (s loggedStore) Commit(b storage.Batch) error {
	s.log.Lock()
	defer s.log.Unlock()
	// The peer may use the lists again, though not the bytes.
	kept := storage.Batch{Deletes: slices.Clone(b.Deletes), Puts: slices.Clone(b.Puts), Values: slices.Clone(b.Values)}
	s.log.members, s.log.batches = append(s.log.members, s.member), append(s.log.batches, kept)
	return s.Store.Commit(b)
}

// A commit is atomic, so a crash of the whole cluster leaves a prefix of its commits.
func TestUpgradeSurvivesACrashAtEachCommit(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"format1-epochs", "format1-killed"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			first, log := unpack(t, name), &commitLog{}
			for i, cfg := range first.configs {
				store := openStore(t, cfg.Dir, cfg.Name)
				t.Cleanup(func() { _ = store.Close() })
				first.configs[i].Dir, first.configs[i].Store = "", loggedStore{store, i, log}
				first.start(i)
			}
			first.awaitLinks()
			first.publish(0, "first", 1)
			for i := range first.peers {
				first.stop(i)
			}
			for count := 1; count <= len(log.batches); count++ {
				t.Run(fmt.Sprint("after commit ", count), func(t *testing.T) {
					t.Parallel()
					c := unpack(t, name)
					for i, cfg := range c.configs {
						store := openStore(t, cfg.Dir, cfg.Name)
						for k, b := range log.batches[:count] {
							if log.members[k] == i {
								noError(t, store.Commit(b))
							}
						}
						c.noteKept(store)
						noError(t, store.Close())
					}
					c.goOn()
					c.expectWhole(11)
				})
			}
		})
	}
}
