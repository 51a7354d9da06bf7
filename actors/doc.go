// Package actors is reliable broadcast for Go programs, with no broker and no
// leader. What one member delivers, every member delivers, once and in its
// origin's order.
//
// [Start] runs one member as a Proto.Actor actor. [Peer.Broadcast] and
// [Peer.BroadcastAsync] send, and [Peer.Subscribe] reads from a [Cursor] that is
// valid on every member. Code that urbgen generates from a .proto file builds
// typed, replicated actors on the same calls.
//
// A Peer is safe for concurrent use.
package actors
