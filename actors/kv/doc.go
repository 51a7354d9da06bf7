// Package kv is a replicated map with no leader: get, put, delete, and list and
// watch by prefix. Each member holds all of it in memory, and keeps it through
// retention, absence and the loss of its disk.
//
// Under [actors.Majority], gets, puts and deletes are linearizable. Under
// [actors.Trusted] the replicas converge. There is no compare-and-set, transaction
// or lease, as those need consensus.
//
// The map is a generated actor whose handler is an [actors.Snapshotter]. Every
// urbnode runs it; an embedded member calls [Open]. docs/state.md is the manual.
package kv
