// Package protocol is self-stabilizing FIFO uniform reliable broadcast, after
// Algorithm 5 of "Self-stabilizing Uniform Reliable Broadcast" by Lundström,
// Raynal and Schiller. docs/protocol.md sets it beside the paper, rule by rule.
//
// A [Node] is a pure state machine: it has no I/O, clock, goroutine or random
// source, and it repairs a bad state instead of panicking on it. Its driver
// feeds it events ([Node.OnMSG], [Node.OnMSGack], [Node.OnGOSSIP], [Node.Tick],
// [Node.Broadcast], [Node.Committed] and a few rarer ones) and after one or
// many of them collects the results, in this order:
//
//  1. [Node.Advance]: what is delivered, and what to read from the store for
//     peers. Report each read to [Node.Answered].
//  2. [Node.NextCommit]: what to write. Ask only while no commit is in flight,
//     and report each outcome to [Node.Committed].
//  3. [Node.Packets]: what to send. Any of it may be lost.
//
// The driver needs no ordering of its own between disk and network: a node
// sends and acknowledges only what Committed has reported durable.
package protocol
