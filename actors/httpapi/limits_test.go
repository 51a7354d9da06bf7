package httpapi

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/urbcast/urbcast/actors"
)

func startWith(t *testing.T, change func(*Limits)) *node {
	var limits Limits
	change(&limits)
	return start(t, Config{Limits: limits})
}

func exhausted(s *semaphore.Weighted, n int64) bool {
	if !s.TryAcquire(n) {
		return true
	}
	s.Release(n)
	return false
}

func TestSubscriberLimit(t *testing.T) {
	n := startWith(t, func(l *Limits) { l.Subscribers = 1 })
	first := n.open("GET /v1/messages", nil)
	n.expect(503, "GET /v1/messages", "")
	_ = first.close()
	await(t, "the place to be free", func() bool { return n.open("GET /v1/messages", nil).status == 200 })
}

func TestLargeBodiesShareTheirMemory(t *testing.T) {
	n := startWith(t, func(l *Limits) { l.BodyMemory = 16 << 20 })
	hog := n.dial("POST /v1/batch HTTP/1.1\r\nHost: localhost\r\nContent-Length: 16700000\r\n\r\n" + strings.Repeat("\n", 2*smallBody))
	await(t, "the memory to be taken", func() bool { return exhausted(n.bodyMemory, 16<<20) })
	n.expect(503, "POST /v1/batch?timeout=20ms", batchOf(1, 100_000))
	n.expect(200, "POST /v1/batch", batchOf(1, 100))
	hog.Close()
	n.expect(200, "POST /v1/batch", batchOf(1, 100_000))
	await(t, "all memory to be returned", func() bool { return !exhausted(n.bodyMemory, 16<<20) })
}

func TestSlowClientsAreCutAndIdleSubscribersAreNot(t *testing.T) {
	const short = 500 * time.Millisecond
	n := startWith(t, func(l *Limits) { l.Body, l.Stall = short, short })
	idle := n.open("GET /v1/messages?topic=quiet", nil)
	beating := n.open("GET /v1/messages?topic=quiet&heartbeat=100ms", nil)
	n.stall()
	n.awaitSubscribers(3)
	slowBody := n.dial("POST /v1/topics/t HTTP/1.1\r\nHost: localhost\r\nContent-Length: 10\r\n\r\nhalf")
	for range 16 {
		if _, err := n.peer.Broadcast(t.Context(), "t", bytes.Repeat([]byte("x"), actors.MaxPayload)); err != nil {
			t.Fatal(err)
		}
	}

	if text, _ := io.ReadAll(slowBody); !strings.Contains(string(text), "408") {
		t.Errorf("a slow body: %s", text)
	}
	n.awaitSubscribers(2)
	if got := n.line(beating); got != "" {
		t.Errorf("a heartbeat is %q", got)
	}
	if _, err := n.peer.Broadcast(t.Context(), "quiet", []byte("at last")); err != nil {
		t.Fatal(err)
	}
	if ev := n.parse(n.line(idle)); ev.Data != "at last" {
		t.Errorf("got %+v", ev)
	}
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // the second empties the pools
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// The 900 that read take one topic. The 100 that are stalled take every topic,
// so that they fall far behind without the test moving gigabytes.
func TestThousandSubscribersHundredStalled(t *testing.T) {
	const (
		readers, stalled = 900, 100
		rounds, perRound = 16, 8
		bulk             = 2 << 20 // a round
	)
	limits := Limits{Stall: time.Hour}
	n := serve(t, startPeer(t, 1, actors.Config{Dir: t.TempDir()}), Config{Limits: limits})
	n.client.Timeout = 5 * patience
	for range stalled {
		n.stall()
	}
	streams := make([]*bufio.Reader, readers)
	for i := range streams {
		streams[i] = n.open("GET /v1/messages?topic=news", nil).body
	}
	n.awaitSubscribers(readers + stalled)

	var heap []int64
	ballast := batchOf(bulk>>16, 1<<16)
	for round := range rounds {
		var news strings.Builder
		for i := range perRound {
			fmt.Fprintf(&news, "{\"topic\":\"news\",\"data\":\"%d.%d\"}\n", round, i)
		}
		var wg sync.WaitGroup
		for _, stream := range streams {
			wg.Go(func() {
				for i := range perRound {
					if line, err := stream.ReadString('\n'); !strings.Contains(line, fmt.Sprintf(`"data":"%d.%d"`, round, i)) {
						t.Errorf("want message %d.%d, got %q, %v", round, i, line, err)
						return
					}
				}
			})
		}
		n.expect(200, "POST /v1/batch?timeout=2m", ballast)
		n.expect(200, "POST /v1/batch?timeout=2m", news.String())
		wg.Wait()
		if (round+1)%(rounds/2) == 0 {
			heap = append(heap, liveHeap())
		}
	}
	t.Logf("live heap halfway and at the end, in bytes: %d", heap)
	if got := n.peer.Status().Subscribers; got != readers+stalled {
		t.Errorf("%d subscribers are left", got)
	}
	// Keeping just one shared copy for the stalled would add a bulk a round.
	if grown := heap[1] - heap[0]; grown > bulk*rounds/4 {
		t.Errorf("the heap grew by %d bytes in the second half", grown)
	}
}

// BenchmarkBatchToSubscriber measures this package alone: one member, no disk.
func BenchmarkBatchToSubscriber(b *testing.B) {
	const count = 10_000
	n := serve(b, startPeer(b, 1, actors.Config{Retain: 256 << 20}), Config{})
	stream, batch := bufio.NewReaderSize(n.open("GET /v1/messages", nil).body, 256<<10), batchOf(count, 128)
	for b.Loop() {
		n.expect(200, "POST /v1/batch", batch)
		for range count {
			if _, err := stream.ReadSlice('\n'); err != nil {
				b.Fatal(err)
			}
		}
	}
	b.ReportMetric(count*float64(b.N)/b.Elapsed().Seconds(), "msgs/s")
}
