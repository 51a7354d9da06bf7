package resources

import (
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"
)

// cgroupLimit returns the lowest value that the files have in the process's
// control groups and their parents, or 0. Both versions are read, at their usual
// mounts. A container sees its own group as the top, so a path may not exist.
func cgroupLimit(root fs.FS, controller string, files ...string) (limit int64) {
	groups, _ := fs.ReadFile(root, "proc/self/cgroup")
	for line := range strings.Lines(string(groups)) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) != 3 || fields[1] != "" && !slices.Contains(strings.Split(fields[1], ","), controller) {
			continue
		}
		for group := path.Clean("/" + fields[2]); ; group = path.Dir(group) {
			for _, file := range files {
				text, _ := fs.ReadFile(root, path.Join("sys/fs/cgroup", fields[1], group, file))
				// No limit is "max", or in version 1 a number near 2⁶³.
				if n, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64); err == nil && n > 0 && n < unlimited {
					limit = tighter(limit, n)
				}
			}
			if group == "/" {
				break
			}
		}
	}
	return limit
}

const unlimited = 1 << 60

func cgroupMemory(root fs.FS) int64 {
	return cgroupLimit(root, "memory", "memory.max", "memory.high", "memory.limit_in_bytes")
}
