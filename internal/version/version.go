// Package version tells a command which build of urbcast it is.
package version

import (
	"fmt"
	"runtime"
	"runtime/debug"
)

// stamped is set by the linker, in deploy/release and deploy/Dockerfile.
var stamped string

// String returns the version, the Go version and the platform. The version is
// the linker's, or else the go command's: a tag, a commit, or "(devel)".
func String() string {
	module := "(devel)"
	if stamped != "" {
		module = stamped
	} else if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		module = info.Main.Version
	}
	return fmt.Sprintf("%s %s %s/%s", module, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}
