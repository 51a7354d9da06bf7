package actors

import (
	"crypto/sha256"
	"fmt"
	"io"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// schemaDigest sums a label, and the shape that some messages have on the wire.
func schemaDigest(label string, messages map[string]proto.Message) string {
	hash, seen := sha256.New(), map[protoreflect.FullName]int{}
	fmt.Fprintf(hash, "%q", label)
	for _, name := range slices.Sorted(maps.Keys(messages)) {
		if fmt.Fprintf(hash, "%q", name); messages[name] != nil {
			describeMessage(hash, messages[name].ProtoReflect().Descriptor(), seen)
		}
	}
	return fmt.Sprintf("%x", hash.Sum(nil)[:8])
}

func describeMessage(w io.Writer, m protoreflect.MessageDescriptor, seen map[protoreflect.FullName]int) {
	if n, ok := seen[m.FullName()]; ok {
		fmt.Fprintf(w, "#%d", n)
		return
	}
	seen[m.FullName()] = len(seen)
	fmt.Fprint(w, "{")
	for i := range m.Fields().Len() {
		f := m.Fields().Get(i)
		fmt.Fprintf(w, "%d %d %d;", f.Number(), f.Kind(), f.Cardinality())
		if f.Message() != nil {
			describeMessage(w, f.Message(), seen)
		}
		for j := 0; f.Enum() != nil && j < f.Enum().Values().Len(); j++ {
			fmt.Fprintf(w, "%d,", f.Enum().Values().Get(j).Number())
		}
	}
	fmt.Fprint(w, "}")
}

// hasUnknownFields reports whether a message, or one inside it, was written with a later schema.
func hasUnknownFields(m protoreflect.Message) bool {
	found := len(m.GetUnknown()) > 0
	for fields, i := m.Descriptor().Fields(), 0; !found && i < fields.Len(); i++ {
		switch f := fields.Get(i); {
		case f.Message() == nil || !m.Has(f):
		case f.IsMap() && f.MapValue().Message() != nil:
			m.Get(f).Map().Range(func(_ protoreflect.MapKey, v protoreflect.Value) bool {
				found = hasUnknownFields(v.Message())
				return !found
			})
		case f.IsList():
			for list, j := m.Get(f).List(), 0; !found && j < list.Len(); j++ {
				found = hasUnknownFields(list.Get(j).Message())
			}
		case !f.IsMap():
			found = hasUnknownFields(m.Get(f).Message())
		}
	}
	return found
}
