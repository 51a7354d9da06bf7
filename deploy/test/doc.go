// Package test checks the files in deploy/ with the programs that read them. It
// is a module of its own, so that the product needs nothing of Kubernetes.
//
// Its tests need nginx, promtool, systemd-analyze, curl and zip. Those behind
// the build tag "containers" need a Docker engine and Compose.
package test
