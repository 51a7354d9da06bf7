// Package remote is a client of a cluster that is no member of it. It has no
// disk and no vote, so any number of programs may come and go.
//
// A [Client] is given the HTTP addresses of some members, whether "urbnode run"
// or package httpapi serves them. It broadcasts and subscribes with the types and
// the errors of package actors, and moves to another member when one fails.
//
// Calls that overlap share a request: whatever is broadcast while one request is
// under way leaves in the next, and a lone message leaves at once. A client's
// messages are delivered in the order of its calls, across members too.
//
// Every message has a fingerprint, so the client sends it again after an unknown
// outcome, to any member, and each subscriber still gets it once. Generated
// broadcasters and handlers run on a client as they do on a peer.
package remote
