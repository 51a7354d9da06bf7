// Package apijson reads and writes the JSON of the HTTP API, for the server and
// for its client.
//
// Events and batch lines are the hot path, so the first are written by appending and
// the second read by a scanner that knows only ordinary lines. Whatever the scanner
// declines goes to encoding/json, which also words every syntax error.
package apijson
