package main

import (
	"errors"
	"fmt"
	"io"
	"strconv"

	"google.golang.org/protobuf/compiler/protogen"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/pluginpb"
)

// maxRequest bounds a plugin request, which holds every imported schema.
const maxRequest = 256 << 20

var errNoRequest = errors.New("name at least one .proto file")

// servePlugin answers one request of protoc or buf. A fault in the schema
// travels in the response, as the plugin protocol asks.
func servePlugin(in io.Reader, out io.Writer) error {
	data, err := io.ReadAll(io.LimitReader(in, maxRequest+1))
	switch {
	case err != nil:
		return fmt.Errorf("urbgen: read the plugin request: %w", err)
	case len(data) == 0:
		return errNoRequest
	case len(data) > maxRequest:
		return fmt.Errorf("urbgen: the plugin request is larger than %d MiB", maxRequest>>20)
	}
	var request pluginpb.CodeGeneratorRequest
	if proto.Unmarshal(data, &request) != nil || len(request.GetFileToGenerate()) == 0 {
		return fmt.Errorf("standard input is not a request from protoc or buf: %w", errNoRequest)
	}
	if data, err = proto.Marshal(answer(&request)); err != nil {
		return fmt.Errorf("urbgen: encode the plugin response: %w", err)
	}
	_, err = out.Write(data)
	return err
}

func answer(request *pluginpb.CodeGeneratorRequest) *pluginpb.CodeGeneratorResponse {
	g := generator{display: func(name string) string { return name }}
	plugin, err := protogen.Options{ParamFunc: g.setParameter}.New(request)
	if err != nil {
		return &pluginpb.CodeGeneratorResponse{Error: new(err.Error())}
	}
	return g.generate(plugin)
}

// setParameter takes the plugin options that protogen does not know.
func (g *generator) setParameter(name, value string) error {
	if name == "service" {
		if err := g.services.Set(value); err != nil {
			return fmt.Errorf("option service=%s: %w", value, err)
		}
		return nil
	}
	on, err := strconv.ParseBool(value)
	if value == "" {
		on, err = true, nil
	}
	switch name {
	case "mailbox":
		g.mailbox = on
	case "messages":
		g.messages = on
	default:
		return fmt.Errorf("unknown option %q: urbgen takes service, messages, mailbox, paths, module and M", name)
	}
	if err != nil {
		return fmt.Errorf("option %s=%s: want true or false", name, value)
	}
	return nil
}
