// Package chatpb is a small schema for the examples of package actors, and the
// code that urbgen generates from it.
package chatpb

//go:generate go run ../../../tools/urbgen chat.proto
