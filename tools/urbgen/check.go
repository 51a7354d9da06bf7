package main

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/compiler/protogen"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// maxTopic is actors.MaxTopic. urbgen cannot import it: it generates part of that package.
const maxTopic = 255

// The fields of a descriptor that an error can point at, by their numbers in descriptor.proto.
const (
	atName            = 1
	atRequest         = 2
	atResponse        = 3
	atClientStreaming = 5
	atServerStreaming = 6
)

// checker finds what is valid protobuf but cannot become a replicated actor.
type checker struct {
	*generator
	declared map[protogen.GoIdent]protoreflect.Descriptor
	errs     []error
	replies  bool // some rpc streams or has a reply
}

func (g *generator) check(plugin *protogen.Plugin) error {
	c := checker{generator: g, declared: map[protogen.GoIdent]protoreflect.Descriptor{}}
	for _, file := range plugin.Files {
		c.noteTypes(file.Messages, file.Enums)
	}
	for _, file := range plugin.Files {
		if !file.Generate {
			continue
		}
		for _, service := range g.services.of(file) {
			c.checkNames(file, service)
			c.checkMethods(service)
		}
	}
	err := joinErrors(c.errs)
	if c.replies && len(g.services) == 0 {
		err = fmt.Errorf("%w\nIf that is an ordinary gRPC service, name the ones that are for urbcast: --service NAME, or the plugin option service=NAME", err)
	}
	return err
}

func (c *checker) noteTypes(messages []*protogen.Message, enums []*protogen.Enum) {
	for _, enum := range enums {
		c.declared[enum.GoIdent] = enum.Desc
	}
	for _, message := range messages {
		c.declared[message.GoIdent] = message.Desc
		c.noteTypes(message.Messages, message.Enums)
	}
}

func (c *checker) checkNames(file *protogen.File, service *protogen.Service) {
	broadcaster, constructor, handler, spawn := serviceNames(service)
	names := []string{broadcaster, constructor, handler, spawn, constructor + anyHost, spawn + anyHost}
	if c.mailbox {
		mailbox, dispatch := mailboxNames(service)
		names = []string{mailbox, dispatch}
	}
	for _, name := range names {
		ident := file.GoImportPath.Ident(name)
		if other, taken := c.declared[ident]; taken {
			c.fail(service.Desc, atName, "service %s needs the Go name %s, which %s has: rename one of them", service.Desc.Name(), name, other.FullName())
			return
		}
		c.declared[ident] = service.Desc
	}
}

func (c *checker) checkMethods(service *protogen.Service) {
	goNames := map[string]protoreflect.Name{}
	requests := map[protoreflect.FullName]protoreflect.Name{}
	for _, method := range service.Methods {
		c.checkShape(method.Desc)
		rpc, request := method.Desc.Name(), method.Input.Desc.FullName()
		names := []string{methodName(method)}
		if c.mailbox {
			if other, taken := requests[request]; taken {
				c.fail(method.Desc, atRequest, "rpc %s and rpc %s both take %s, and a mailbox tells messages apart by type: give each its own", other, rpc, request)
			}
			requests[request] = rpc
		} else {
			names = append(names, names[0]+"Async")
			if n := len(topic(method)); n > maxTopic {
				c.fail(method.Desc, atName, "the full name of rpc %s has %d bytes, and a topic holds %d: shorten it", rpc, n, maxTopic)
			}
		}
		for _, name := range names {
			if other, taken := goNames[name]; taken {
				c.fail(method.Desc, atName, "rpc %s and rpc %s both need the Go method %s: rename one of them", other, rpc, name)
				break
			}
			goNames[name] = rpc
		}
	}
}

func (c *checker) checkShape(rpc protoreflect.MethodDescriptor) {
	before := len(c.errs)
	if rpc.IsStreamingClient() {
		c.fail(rpc, atClientStreaming, `rpc %s has a streaming request, but a broadcast is one message: remove "stream"`, rpc.Name())
	}
	if rpc.IsStreamingServer() {
		c.fail(rpc, atServerStreaming, `rpc %s has a streaming response, but a broadcast has no reply: remove "stream"`, rpc.Name())
	}
	if response := rpc.Output(); response.Name() != "Empty" || response.Fields().Len() > 0 {
		c.fail(rpc, atResponse, "rpc %s returns %s, but a broadcast has no reply: return google.protobuf.Empty", rpc.Name(), response.FullName())
	}
	c.replies = c.replies || len(c.errs) > before
}

// fail notes an error at one field of a declaration.
func (c *checker) fail(desc protoreflect.Descriptor, field int32, format string, args ...any) {
	file := desc.ParentFile()
	where := c.display(file.Path())
	// A plugin request may come without source positions.
	if whole := file.SourceLocations().ByDescriptor(desc); whole.Path != nil {
		at := file.SourceLocations().ByPath(append(slices.Clone(whole.Path), field))
		if at.Path == nil {
			at = whole
		}
		where = fmt.Sprintf("%s:%d:%d", where, at.StartLine+1, at.StartColumn+1)
	}
	c.errs = append(c.errs, fmt.Errorf("%s: %s", where, fmt.Sprintf(format, args...)))
}
