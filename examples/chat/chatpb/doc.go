// Package chatpb is the chat's schema and the code that urbgen generates from it.
package chatpb

//go:generate go run ../../../tools/urbgen chat.proto
