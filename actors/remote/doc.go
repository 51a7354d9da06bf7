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
// A message is sent to a second member only if the first certainly did not
// accept it. Otherwise its error wraps actors.ErrOutcomeUnknown, and it may
// still be delivered, even after later ones.
package remote
