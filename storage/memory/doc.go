// Package memory is a [storage.Store] that keeps everything in memory, for
// tests, simulations and members that need not outlive their process.
//
// A member that restarts on a new memory store is a member with a wiped disk:
// it refills from the others.
package memory
