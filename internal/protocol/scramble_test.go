package protocol

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/record"
)

// opaque reports whether a type is replaced as a whole, and not field by field.
func opaque(t reflect.Type) bool {
	return t == reflect.TypeFor[record.Record]() || t.PkgPath() == reflect.TypeFor[gen.Frame]().PkgPath()
}

// fields lists the path of every field below a type.
func fields(t reflect.Type, path string, into map[string]bool) {
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice:
		if elem := t.Elem(); elem.Kind() == reflect.Pointer && !opaque(elem.Elem()) || elem.Kind() == reflect.Struct && !opaque(elem) {
			fields(elem, path, into)
			return
		}
	case reflect.Struct:
		for f := range t.Fields() {
			fields(f.Type, path+"."+f.Name, into)
		}
		return
	}
	into[path] = true
}

// place is one field of one object. A pointer's address is part of it, so that
// moving or dropping a stream does not pass for changing its fields.
type place struct{ path, object string }

func snapshot(v reflect.Value, at place, leaves map[string]bool, into map[place]string) {
	switch {
	case leaves[at.path]:
		into[at] = fmt.Sprint(v)
	case v.Kind() == reflect.Pointer:
		snapshot(v.Elem(), place{at.path, fmt.Sprint(v.Pointer())}, leaves, into)
	case v.Kind() == reflect.Slice:
		for i := range v.Len() {
			snapshot(v.Index(i), place{at.path, fmt.Sprint(at.object, "/", i)}, leaves, into)
		}
	default:
		for f, value := range v.Fields() {
			snapshot(value, place{at.path + "." + f.Name, at.object}, leaves, into)
		}
	}
}

func TestScramblerReachesEveryField(t *testing.T) {
	for f := range reflect.TypeFor[Node]().Fields() {
		if !strings.Contains(" cfg election others repairs state ", " "+f.Name+" ") {
			t.Errorf("Node.%s is neither a constant nor a statistic: put it in state", f.Name)
		}
	}
	leaves, reached := map[string]bool{}, map[string]bool{}
	fields(reflect.TypeFor[state](), "state", leaves)
	take := func(n *Node) map[place]string {
		values := map[place]string{}
		snapshot(reflect.ValueOf(n.state), place{path: "state"}, leaves, values)
		return values
	}
	for seed := range uint64(2000) {
		cfg := testConfig("a", "a", "b", "c")
		n := New(cfg, Stored{Branches: []StoredBranch{{Counters: Counters{Branch: record.Branch{Stream: record.Stream{Origin: "b"}}, Delivered: 20}}}}, seed)
		chaos := NewChaos(seed, cfg, time.Unix(1e9, 0))
		n.Scramble(chaos) // fills the tables, so that there are entries to change
		before := take(n)
		n.Scramble(chaos)
		for at, value := range take(n) {
			if old, existed := before[at]; existed && old != value {
				reached[at.path] = true
			}
		}
	}
	for path := range leaves {
		if !reached[path] {
			t.Errorf("the scrambler never changes %s", path)
		}
	}
	if len(leaves) < 80 {
		t.Errorf("the walk found only %d fields", len(leaves))
	}
}

// isExempt reports whether a field is not sent, is not for a Node, or is the operators' word on the member list.
func isExempt(f protoreflect.FieldDescriptor) bool {
	options, _ := f.Options().(*descriptorpb.FieldOptions)
	return options.GetDeprecated() || f.Name() == "from" || f.Name() == "replica" || f.Name() == "roster" || f.Name() == "wish"
}

func TestScramblerReachesEveryFieldOfAFrame(t *testing.T) {
	set := map[protoreflect.FullName]bool{}
	var visit func(protoreflect.Message)
	visit = func(m protoreflect.Message) {
		for i := range m.Descriptor().Fields().Len() {
			f := m.Descriptor().Fields().Get(i)
			set[f.FullName()] = set[f.FullName()] || m.Has(f) || isExempt(f)
			switch {
			case f.Message() == nil || !m.Has(f):
			case f.IsList():
				visit(m.Get(f).List().Get(0).Message())
			default:
				visit(m.Get(f).Message())
			}
		}
	}
	chaos := NewChaos(1, testConfig("a", "a", "b"), time.Unix(1e9, 0))
	for range 500 {
		visit(chaos.Frame().ProtoReflect())
	}
	for name, ok := range set {
		if !ok {
			t.Errorf("the scrambler never sets %s", name)
		}
	}
}
