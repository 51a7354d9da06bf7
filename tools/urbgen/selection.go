package main

import (
	"errors"
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"

	"google.golang.org/protobuf/compiler/protogen"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// selection holds patterns for the services to take. An empty one takes all.
// It is a [pflag.Value].
type selection []string

var servicePattern = regexp.MustCompile(`^[\w*][\w*.]*$`)

func (s *selection) String() string { return strings.Join(*s, ",") }
func (*selection) Type() string     { return "name" }

func (s *selection) Set(pattern string) error {
	if !servicePattern.MatchString(pattern) {
		return errors.New("want one service, as Counter, shop.Counter or shop.*")
	}
	*s = append(*s, pattern)
	return nil
}

func fits(pattern string, service protoreflect.ServiceDescriptor) bool {
	short, _ := path.Match(pattern, string(service.Name())) // Set lets no bad pattern in
	full, _ := path.Match(pattern, string(service.FullName()))
	return short || full
}

// of returns the chosen services of a file.
func (s *selection) of(file *protogen.File) []*protogen.Service {
	return slices.DeleteFunc(slices.Clone(file.Services), func(service *protogen.Service) bool {
		return len(*s) > 0 && !slices.ContainsFunc(*s, func(pattern string) bool { return fits(pattern, service.Desc) })
	})
}

// checkFound refuses a misspelt name, which would remove generated code.
func (s *selection) checkFound(in *schemas) error {
	var services []protoreflect.ServiceDescriptor
	var names []protoreflect.FullName
	for _, file := range in.files {
		for i := range file.Services().Len() {
			service := file.Services().Get(i)
			services, names = append(services, service), append(names, service.FullName())
		}
	}
	for _, pattern := range *s {
		if !slices.ContainsFunc(services, func(service protoreflect.ServiceDescriptor) bool { return fits(pattern, service) }) {
			return fmt.Errorf("urbgen: --service %s fits none of the files' services, which are %v", pattern, names)
		}
	}
	return nil
}
