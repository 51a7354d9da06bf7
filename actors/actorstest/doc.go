// Package actorstest starts a cluster for a test in one call.
//
// The members are real: they run in the test's process, talk TCP on free
// loopback ports and keep bbolt files in a temporary directory.
//
//	cluster := actorstest.Start(t, 3)
//	cluster.Peer(0).Broadcast(ctx, "greetings", []byte("hello"))
//	cluster.Stop(2)
//	peer := cluster.Restart(2)
package actorstest
