// Package apijson reads and writes the JSON of the HTTP API, for the server and
// for its client.
//
// Batch lines and events are the hot path, so they are written by appending and
// read by a scanner that knows only ordinary lines. Whatever the scanner
// declines goes to encoding/json, which also words every syntax error.
package apijson
