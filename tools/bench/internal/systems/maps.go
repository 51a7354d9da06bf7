package systems

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/kv"
	"github.com/urbcast/urbcast/internal/freeport"
	"github.com/urbcast/urbcast/tools/bench/workload"
)

// Map is a replicated map with three replicas. A client's number chooses its member.
type Map interface {
	// PutAsync returns a function that waits for the acknowledgment.
	PutAsync(ctx context.Context, client int, key string, value []byte) (wait func() error, err error)
	Put(ctx context.Context, client int, key string, value []byte) error
	Get(ctx context.Context, client int, key string) ([]byte, error)
	Close() error
}

const mapReplicas = 3

// UrbcastMap is three embedded members that run the map.
type UrbcastMap struct {
	cfg   actors.Config
	peers [mapReplicas]*actors.Peer
	maps  [mapReplicas]*kv.Map
}

// StartUrbcastMap returns once all members are ready. A retain of 0 is the default.
func StartUrbcastMap(ctx context.Context, dir string, retain int64) (*UrbcastMap, error) {
	addrs, err := freeport.Addrs(mapReplicas)
	m := &UrbcastMap{cfg: actors.Config{Dir: dir, Retain: retain}}
	for i, addr := range addrs {
		m.cfg.Members = append(m.cfg.Members, actors.Member{Name: fmt.Sprint("m", i), Addr: addr})
	}
	for i := 0; i < mapReplicas && err == nil; i++ {
		err = m.Start(ctx, i)
	}
	for i := 0; i < mapReplicas && err == nil; i++ {
		err = m.peers[i].WaitReady(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return m, nil
}

func (m *UrbcastMap) dir(i int) string { return filepath.Join(m.cfg.Dir, m.cfg.Members[i].Name) }

// Start starts a member that is stopped.
func (m *UrbcastMap) Start(ctx context.Context, i int) (err error) {
	cfg := m.cfg
	cfg.Name, cfg.Dir = cfg.Members[i].Name, m.dir(i)
	if m.peers[i], err = actors.Start(ctx, cfg); err == nil {
		m.maps[i], err = kv.Open(ctx, m.peers[i], kv.Options{})
	}
	return err
}

// Stop stops a member, and with wipe removes its data.
func (m *UrbcastMap) Stop(i int, wipe bool) (err error) {
	if m.peers[i] != nil {
		err = m.peers[i].Close()
	}
	if m.peers[i], m.maps[i] = nil, nil; wipe && err == nil {
		err = os.RemoveAll(m.dir(i))
	}
	return err
}

// Member returns a running member and its replica.
func (m *UrbcastMap) Member(i int) (*actors.Peer, *kv.Map) { return m.peers[i], m.maps[i] }

// PutAsync implements Map, as do the methods after it.
func (m *UrbcastMap) PutAsync(ctx context.Context, client int, key string, value []byte) (func() error, error) {
	p, err := m.maps[client%mapReplicas].PutAsync(ctx, key, value)
	return func() error { return p.Wait(ctx) }, err
}

// Put sets a key.
func (m *UrbcastMap) Put(ctx context.Context, client int, key string, value []byte) error {
	return m.maps[client%mapReplicas].Put(ctx, key, value)
}

// Get is linearizable.
func (m *UrbcastMap) Get(ctx context.Context, client int, key string) ([]byte, error) {
	return m.maps[client%mapReplicas].Get(ctx, key)
}

// Close stops all members.
func (m *UrbcastMap) Close() (err error) {
	for i := range mapReplicas {
		err = errors.Join(err, m.Stop(i, false))
	}
	return err
}

// natsMap is a bucket with NATS's defaults, under which any replica may answer a get.
type natsMap struct {
	jetStreamCluster
	buckets []jetstream.KeyValue
}

const bucketName = "BENCH"

// StartNATSMap starts three servers with a bucket on all.
func StartNATSMap(ctx context.Context, dir string, fsync bool) (_ Map, err error) {
	m := &natsMap{jetStreamCluster: jetStreamCluster{spec: workload.Spec{Case: workload.Case{Nodes: mapReplicas}, Dir: dir}}}
	err = m.startServers(ctx, fsync)
	for i := 0; i < mapReplicas && err == nil; i++ {
		var js jetstream.JetStream
		if js, err = m.connect(m.servers[i]); err != nil {
			break
		}
		err = retry(ctx, func() error {
			bucket, err := js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: bucketName, Replicas: mapReplicas, Storage: jetstream.FileStorage})
			if err == nil {
				_, err = bucket.Put(ctx, "ready", nil)
			}
			if err == nil {
				m.clients, m.buckets = append(m.clients, js), append(m.buckets, bucket)
			}
			return err
		})
	}
	if err != nil {
		return nil, errors.Join(err, m.Close())
	}
	// Client 0 is the pipelined writer, which saves a hop on the leader.
	for i, s := range m.servers {
		if s.JetStreamIsStreamLeader(server.DEFAULT_GLOBAL_ACCOUNT, "KV_"+bucketName) {
			m.clients[0], m.clients[i] = m.clients[i], m.clients[0]
		}
	}
	return m, nil
}

// PutAsync publishes to the bucket's subject, as its API has no pipelined put.
func (m *natsMap) PutAsync(ctx context.Context, client int, key string, value []byte) (func() error, error) {
	ack, err := m.clients[client%mapReplicas].PublishAsync("$KV."+bucketName+"."+key, value)
	return func() error {
		select {
		case <-ack.Ok():
			return nil
		case err := <-ack.Err():
			return err
		case <-ctx.Done():
			return ctx.Err()
		}
	}, err
}

func (m *natsMap) Put(ctx context.Context, client int, key string, value []byte) error {
	_, err := m.buckets[client%mapReplicas].Put(ctx, key, value)
	return err
}

func (m *natsMap) Get(ctx context.Context, client int, key string) ([]byte, error) {
	entry, err := m.buckets[client%mapReplicas].Get(ctx, key)
	if err != nil {
		return nil, err
	}
	return entry.Value(), nil
}
