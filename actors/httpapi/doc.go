// Package httpapi serves a peer over HTTP: publishing, subscribing, status and
// health, with the checks and limits that guard them. It is the API of
// "urbnode run", so curl, urbnode's commands and package remote all work
// against a peer that a program embeds.
//
// A [Handler] bounds what a request can take. What comes before a request is the
// http.Server's to bound: set its ReadHeaderTimeout and IdleTimeout, and limit
// its connections. Its WriteTimeout does not end subscriptions.
//
// docs/http.md is the manual and docs/openapi.yaml the schema.
package httpapi
