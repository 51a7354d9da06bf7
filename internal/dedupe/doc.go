// Package dedupe lets a subscriber see a message once, however often it was
// broadcast under its key. Like the protocol it has no I/O, clock or goroutine of
// its own, and the daemon and the simulator share it.
//
// Two origins can both accept one key, and members get the copies in different
// orders, so no member can call one of them the duplicate. A reader can: it leaves
// a message out if another copy is behind its cursor. A member's [Index] knows where
// the copies are, and each subscriber's [Filter] asks it.
//
// The index is derived from the history and is not stored. A filter therefore holds
// back its first keyed message until the index has seen all that is behind its cursor.
package dedupe
