// Package storage defines where a peer keeps its records, and the checksum
// that guards them.
//
// Package bolt is the default [Store] and package memory a volatile one.
// Package storagetest checks that another implementation keeps the contract.
package storage
