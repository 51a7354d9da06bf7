package history

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/storage"
)

// Findings is the result of Verify.
type Findings struct {
	Records, Messages uint64
	// Damage describes each record and value that fails its checksum.
	Damage []string
}

// Verify reads a whole store, and changes nothing.
func Verify(store storage.Store) (f Findings, err error) {
	logs, err := store.Logs()
	if err != nil {
		return f, err
	}
	identity := &gen.Identity{}
	for name, into := range map[string]proto.Message{identityName: identity, countersName: &gen.Counters{}} {
		ok, err := getValue(store, name, into)
		if err != nil {
			return f, err
		}
		if sealed, _ := store.Get(name); !ok && (sealed != nil || len(logs) > 0) {
			f.Damage = append(f.Damage, fmt.Sprintf("the value %q is missing or fails its checksum", name))
		}
	}
	for _, name := range []string{epochsName, rosterName, arrivalsName} {
		sealed, err := store.Get(name)
		if err != nil {
			return f, err
		}
		if _, damage := storage.Unseal(sealed); sealed != nil && damage != nil {
			f.Damage = append(f.Damage, fmt.Sprintf("the value %q fails its checksum", name))
		}
	}
	if identity.Format > Format {
		return f, newerFormat(identity)
	}
	slices.Sort(f.Damage)
	for _, log := range logs {
		err := store.Scan(log.Log, 0, func(key uint64, value []byte) bool {
			if r, damage := parseEntry(log.Log, key, value); damage != nil {
				f.Damage = append(f.Damage, fmt.Sprintf("origin %q, epoch %d, record ending at %d: %v", log.Log.Origin, log.Log.Epoch, key, damage))
			} else {
				f.Records, f.Messages = f.Records+1, f.Messages+r.Count()
			}
			return true
		})
		if err != nil {
			return f, err
		}
	}
	return f, nil
}
