// Package gen holds the schemas of what members store and send each other, and
// the code that urbgen generates from them: the message types, and
// [DispatchPeer], through which the peer's actor reads its mailbox.
//
// Applications do not need this package. After changing a schema, run
// "go generate ./gen", which needs only Go.
package gen

//go:generate go run ../tools/urbgen --mailbox urbcast_record.proto urbcast_state.proto urbcast_wire.proto urbcast_mailbox.proto
