// Package peer is the engine under package actors: the actor that drives the
// protocol, and what connects it to callers, the store and the other members.
//
// A message goes from its caller to the outbox, which the actor (core) empties
// into the protocol. The disk commits what the protocol asks for, the sender
// passes its packets to the transport, and the mailbox takes in those of the
// others. What is delivered goes to the [Feed], from which subscribers pull.
//
// The package trusts its caller to have checked the configuration, topics and sizes.
package peer
