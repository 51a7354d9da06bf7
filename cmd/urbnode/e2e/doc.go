// Package e2e tests clusters of real urbnode processes. It has only tests, and
// they run on Linux.
//
// Each test publishes with "urbnode pub", reads with "urbnode sub", and has
// package promises judge all that was sent and seen.
//
//	go test ./cmd/urbnode/e2e                                  # on loopback
//	go test ./cmd/urbnode/e2e -run RandomDamage -damages 200   # every seeded damage
//	go test ./cmd/urbnode/e2e -tags netns -run TestNetns       # network faults; needs root, ip and nft
//	go test ./cmd/urbnode/e2e -run TestSoak -soak 10 -v -timeout 2h  # 10 GiB on the defaults
//	URB_TEST_RACE=1 go test ./cmd/urbnode/e2e                  # urbnode under the race detector
package e2e
