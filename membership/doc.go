// Package membership provides the two failure detectors that reliable broadcast
// needs, on top of memberlist's SWIM: Θ, the members that are trusted to be
// alive, and HB, a counter per member that stops when the member does.
//
// Who belongs to the cluster is configuration; the detectors only tell which of
// those members answer. They may be wrong for a while and correct themselves: a
// member that comes back, from a crash, a partition or another address, is
// trusted again with no call from the application.
//
// Package actors runs a [Detector] for each peer. Use this package directly only
// to have the detectors without the broadcast.
package membership
