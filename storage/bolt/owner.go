package bolt

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/urbcast/urbcast/storage"
)

const (
	// The formats differ only in the length of the journal.
	shortFormat   = 1
	longFormat    = 2
	formatVersion = longFormat // the newest

	ownerMagic   = "urbcast\n"
	maxOwnerName = 1024
	maxOwnerSize = 4096 // in this format and in all later ones
)

// owner says whose directory this is. It is kept twice, in a file of its own
// and in the database, so that either may be damaged.
type owner struct {
	format          uint32
	cluster, member string
}

func (o owner) encode() []byte {
	data := binary.LittleEndian.AppendUint32([]byte(ownerMagic), o.format)
	data = appendField(data, []byte(o.cluster))
	return storage.Seal(appendField(data, []byte(o.member)))
}

// decodeOwner returns nil for anything damaged. Of a newer format it reads only
// the version.
func decodeOwner(sealed []byte) *owner {
	data, err := storage.Unseal(sealed)
	if err != nil {
		return nil
	}
	data, ok := bytes.CutPrefix(data, []byte(ownerMagic))
	f := fields{rest: data}
	o := owner{format: f.uint32()}
	if o.format <= formatVersion {
		o.cluster, o.member = string(f.bytes()), string(f.bytes())
	}
	if !ok || f.short || o.format == 0 {
		return nil
	}
	return &o
}

// admits says why a directory of o's is not for want, which is nil for a reader.
// A nil o, being unknown, admits anyone.
func (o *owner) admits(want *owner) error {
	switch {
	case o == nil:
		return nil
	case o.format > formatVersion:
		return fmt.Errorf("it has the newer format %d and this program reads format %d: upgrade the program", o.format, formatVersion)
	case want == nil:
		return nil
	case o.cluster != want.cluster:
		return fmt.Errorf("it belongs to cluster %q, not %q: use another directory or that cluster name", o.cluster, want.cluster)
	case o.member != want.member:
		return fmt.Errorf("it belongs to member %q, not %q: give each member a directory of its own", o.member, want.member)
	}
	return nil
}
