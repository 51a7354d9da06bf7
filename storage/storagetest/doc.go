// Package storagetest checks that an implementation of [storage.Store] keeps
// the contract. Call [Run] or [RunDurable] from a test, best with -race:
//
//	func TestStore(t *testing.T) { storagetest.RunDurable(t, mystore.Open) }
//
// No test of this kind can tell whether a commit reached the disk or only the
// operating system's cache: flushing is the store's own duty.
package storagetest
