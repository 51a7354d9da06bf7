package actors

import (
	"bytes"
	"encoding/json"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/urbcast/urbcast/internal/textio"
)

// decodeRequest reads protobuf's binary form, or its JSON. JSON can by chance be
// valid in the binary form, but then has fields that the schema lacks.
func decodeRequest(payload []byte, request proto.Message) error {
	err := proto.Unmarshal(payload, request)
	if err == nil && (len(request.ProtoReflect().GetUnknown()) == 0 || !json.Valid(payload)) {
		return nil
	}
	switch text := textio.Decode(payload); {
	case bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")):
		return protojson.Unmarshal(text, request)
	case err == nil:
		return nil
	case json.Valid(text): // a well-known type, such as a Timestamp
		return protojson.Unmarshal(text, request)
	}
	return err
}
