// Package replica keeps one member's copy of a service's state: it feeds the
// handler, saves snapshots, takes a peer's when the history has a gap, and
// compares the state with the peers'. docs/state.md gives the rules.
//
// Like the protocol it has no goroutine, clock or network of its own, so the
// daemon and the simulator drive the same code. A driver calls, one at a time:
//
//   - Step, when the view has changed or anything else was called;
//   - Tick, once a period, and Receive for each packet;
//   - Packets, and sends them;
//   - NextSave, commits its batches in order, and reports that with Saved;
//   - NextSync, and if so syncs, and reports that with Synced;
//   - Hold, and keeps retention from trimming after that cursor.
package replica
