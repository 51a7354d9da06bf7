// Package httpapi serves one member over HTTP: publishing, subscribing, status
// and health, with the checks and limits that guard them. docs/http.md is its
// manual and docs/openapi.yaml its schema.
package httpapi
