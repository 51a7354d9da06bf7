# Shared by deploy/image and deploy/release.

# build VERSION OS/ARCH DIR PACKAGE... builds static commands into DIR, from the
# module in the working directory.
build() {
  local version=$1 platform=$2 dir=$3
  shift 3
  CGO_ENABLED=0 GOOS=${platform%/*} GOARCH=${platform#*/} go build -trimpath -buildvcs=false \
    -ldflags "-s -w -X github.com/urbcast/urbcast/internal/version.stamped=$version" -o "$dir/" "$@"
}
