package actors_test

import (
	"encoding/binary"
	"path/filepath"
	"sync"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/urbcast/urbcast/actors"
)

const benchSize = 128

// BenchmarkPipelined counts a message once all three members have delivered it.
// Compare it with BenchmarkBareBolt in the same run.
func BenchmarkPipelined(b *testing.B) {
	r := startRig(b, 3, nil)
	var readers sync.WaitGroup
	for i := range 3 {
		sub := r.subscribe(i, actors.SubscribeOptions{})
		readers.Go(func() {
			for k := range b.N {
				if ev, err := sub.Next(r.ctx); err != nil || ev.Gap != nil || binary.BigEndian.Uint64(ev.Payload) != uint64(k) {
					b.Errorf("message %d: %+v, %v", k, ev.ID, err)
					return
				}
			}
		})
	}
	payload := make([]byte, benchSize)
	b.ResetTimer()
	for k := range b.N {
		binary.BigEndian.PutUint64(payload, uint64(k))
		if _, err := r.peers[0].BroadcastAsync(r.ctx, "t", payload); err != nil {
			b.Fatal(err)
		}
	}
	readers.Wait()
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "msgs/s")
}

// BenchmarkBlocking is the time from one broadcast to its acknowledgment.
func BenchmarkBlocking(b *testing.B) {
	r := startRig(b, 3, nil)
	payload := make([]byte, benchSize)
	for b.Loop() {
		if _, err := r.peers[0].Broadcast(r.ctx, "t", payload); err != nil {
			b.Fatal(err)
		}
	}
}

// BenchmarkBareBolt has three bbolt files commit the same bytes at once, 256
// messages a value and 4,096 a commit, with no network.
func BenchmarkBareBolt(b *testing.B) {
	var files []*bbolt.DB
	for range 3 {
		db, err := bbolt.Open(filepath.Join(b.TempDir(), "bare.db"), 0o600, &bbolt.Options{InitialMmapSize: 1 << 30})
		if err != nil {
			b.Fatal(err)
		}
		defer db.Close()
		files = append(files, db)
	}
	value := make([]byte, 256*benchSize)
	var writers sync.WaitGroup
	b.ResetTimer()
	for _, db := range files {
		writers.Go(func() {
			for done := 0; done < b.N && !b.Failed(); {
				err := db.Update(func(tx *bbolt.Tx) error {
					bucket, err := tx.CreateBucketIfNotExists([]byte("log"))
					for end := min(done+4096, b.N); err == nil && done < end; done += 256 {
						bucket.FillPercent = 1
						err = bucket.Put(binary.BigEndian.AppendUint64(nil, uint64(done)), value)
					}
					return err
				})
				if err != nil {
					b.Error(err)
				}
			}
		})
	}
	writers.Wait()
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "msgs/s")
}
