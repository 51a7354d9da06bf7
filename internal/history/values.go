package history

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
	"github.com/urbcast/urbcast/internal/roster"
	"github.com/urbcast/urbcast/storage"
)

// The named values.
const (
	identityName = "identity"
	countersName = "counters"
	epochsName   = "epochs"
	rosterName   = "members"
	arrivalsName = "arrivals"
)

// ValueNames lists the named values that a History keeps.
var ValueNames = []string{identityName, countersName, epochsName, rosterName, arrivalsName}

// getValue reads a named value, and reports whether it is there and intact.
func getValue(store storage.Store, name string, into proto.Message) (bool, error) {
	sealed, err := store.Get(name)
	if err != nil {
		return false, fmt.Errorf("read %s: %w", name, err)
	}
	data, damage := storage.Unseal(sealed)
	return damage == nil && proto.Unmarshal(data, into) == nil, nil
}

func sealValue(name string, m proto.Message) storage.Value {
	// Marshalling fails only on a name that is not UTF-8, which the protocol purges.
	data, _ := proto.MarshalOptions{Deterministic: true}.Marshal(m)
	return storage.Value{Name: name, Data: storage.Seal(data)}
}

// ReadCounters returns the stored counters, or nil if they are absent or damaged.
func ReadCounters(store storage.Store) ([]protocol.Counters, error) {
	counters, _, err := readCounters(store)
	return counters, err
}

func readCounters(store storage.Store) (all []protocol.Counters, unmarked int64, err error) {
	var pb gen.Counters
	if ok, err := getValue(store, countersName, &pb); !ok {
		return nil, 0, err
	}
	var table gen.EpochTable
	if _, err := getValue(store, epochsName, &table); err != nil {
		return nil, 0, err
	}
	for _, c := range pb.Streams {
		var later *gen.Epochs
		if c.Later > 0 {
			if len(table.Branches) == 0 || uint64(len(table.Branches[0].Numbers)) != c.Later {
				return nil, 0, nil
			}
			later, table.Branches = table.Branches[0], table.Branches[1:]
		}
		all = append(all, protocol.Counters{
			Branch: record.BranchOf(record.Stream{Origin: c.Origin, Epoch: c.Epoch}, c.Lineage, later),
			Floor:  c.Floor, Delivered: c.Delivered, Holes: record.RangesOf(c.Holes),
		})
	}
	return all, int64(min(pb.Unmarked, 1<<62)), nil
}

// CountersValues returns the named values that hold some counters.
func CountersValues(counters []protocol.Counters) []storage.Value {
	return []storage.Value{countersValue(counters, 0), epochsValue(counters)}
}

func countersValue(counters []protocol.Counters, unmarked int64) storage.Value {
	pb := gen.Counters{Unmarked: uint64(unmarked)}
	for _, c := range counters {
		pb.Streams = append(pb.Streams, &gen.StreamCounters{
			Origin: c.Stream.Origin, Epoch: c.Stream.Epoch, Lineage: c.Lineage.Proto(),
			Floor: c.Floor, Delivered: c.Delivered, Holes: c.Holes.Proto(), Later: uint64(len(c.Later)),
		})
	}
	return sealValue(countersName, &pb)
}

func epochsValue(counters []protocol.Counters) storage.Value {
	var pb gen.EpochTable
	for _, c := range counters {
		if len(c.Later) > 0 {
			pb.Branches = append(pb.Branches, c.LaterProto())
		}
	}
	if len(pb.Branches) == 0 {
		return storage.Value{Name: epochsName}
	}
	return sealValue(epochsName, &pb)
}

func sameEpochs(a, b []protocol.Counters) bool {
	return slices.EqualFunc(a, b, func(x, y protocol.Counters) bool { return x.Branch.Equal(&y.Branch) })
}

// readRoster returns the stored roster. One that is damaged is as none.
func readRoster(store storage.Store) (protocol.Roster, error) {
	var pb gen.Roster
	if ok, err := getValue(store, rosterName, &pb); !ok {
		return protocol.Roster{}, err
	}
	return protocol.Roster{State: roster.State{Version: pb.Version, Members: pb.Members, Vote: pb.Vote}, Addresses: pb.Addresses}, nil
}

func rosterValue(r protocol.Roster) storage.Value {
	if r.Version == 0 {
		return storage.Value{Name: rosterName}
	}
	return sealValue(rosterName, &gen.Roster{Version: r.Version, Members: r.Members, Vote: r.Vote, Addresses: r.Addresses})
}
