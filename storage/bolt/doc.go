// Package bolt is the default [storage.Store]: a bbolt database behind a small
// write-ahead journal, in a directory that belongs to one member.
//
// A small commit costs one disk flush, to the journal. A large one, or one that
// deletes something, goes to the database and takes the journal's contents with it.
//
// [Store.Fit] relates a retention limit to the volume. From then on the store
// keeps room to delete on a full disk, and shrinks a file that is far too large.
//
// bbolt trusts its file, so [Open] checks the file's structure first. A damaged
// file is set aside and the store starts empty, to be refilled from the other
// members. An error that is not damage never sets anything aside.
package bolt
