//go:build !(linux || darwin || freebsd)

package resources

// OfThisProcess knows of no limits on this system.
func OfThisProcess() Limits { return Limits{} }
