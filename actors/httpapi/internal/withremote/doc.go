// Package withremote tests package remote against real members. The tests need
// the server, which lies above the client, and so cannot be in the client's package.
package withremote
