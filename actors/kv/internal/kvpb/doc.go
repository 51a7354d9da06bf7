// Package kvpb is the schema of the replicated map, and the code that urbgen generates from it.
package kvpb

//go:generate go run ../../../../tools/urbgen kv.proto
