package main

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"google.golang.org/protobuf/compiler/protogen"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/pluginpb"
)

// render plays protoc's part: it puts the compiled schemas to the generator as a
// plugin request, and gives each result its place on disk.
func render(s *schemas, opts options, notes io.Writer) ([]output, error) {
	r := requestBuilder{schemas: s, out: opts.out, packages: map[string]goPackage{}, parameters: []string{"paths=source_relative"}}
	for _, file := range s.files {
		r.request.FileToGenerate = append(r.request.FileToGenerate, file.Path())
		r.add(file)
	}
	if err := r.checkPackages(notes); err != nil {
		return nil, err
	}
	r.request.Parameter = new(strings.Join(r.parameters, ","))
	plugin, err := protogen.Options{
		ImportRewriteFunc: func(path protogen.GoImportPath) protogen.GoImportPath {
			return protogen.GoImportPath(strings.TrimSuffix(string(path), "/"))
		},
	}.New(&r.request)
	if err != nil {
		return nil, fmt.Errorf("urbgen: %w", err)
	}
	g := generator{messages: true, mailbox: opts.mailbox, services: opts.services, display: s.display}
	response := g.generate(plugin)
	if response.Error != nil {
		return nil, errors.New(response.GetError())
	}

	content := map[string]string{}
	for _, file := range response.GetFile() {
		content[file.GetName()] = file.GetContent()
	}
	var outputs []output
	for _, file := range s.files {
		stem := strings.TrimSuffix(file.Path(), ".proto")
		for _, suffix := range []string{".pb.go", "_protoopaque.pb.go", urbSuffix} {
			path := filepath.Join(r.directory(file.Path()), filepath.Base(stem+suffix))
			outputs = append(outputs, output{path: path, content: content[stem+suffix]})
		}
	}
	return outputs, nil
}

// requestBuilder gathers a plugin request.
type requestBuilder struct {
	schemas    *schemas
	out        string
	request    pluginpb.CodeGeneratorRequest
	parameters []string
	packages   map[string]goPackage // by import name
}

// add lists a file after its imports, as protogen needs.
func (r *requestBuilder) add(file protoreflect.FileDescriptor) {
	name := file.Path()
	if _, done := r.packages[name]; done {
		return
	}
	option := file.Options().(*descriptorpb.FileOptions).GetGoPackage()
	pkg := completePackage(option, r.directory(name))
	r.packages[name] = pkg
	for i := range file.Imports().Len() {
		r.add(file.Imports().Get(i).FileDescriptor)
	}
	r.request.ProtoFile = append(r.request.ProtoFile, protodesc.ToFileDescriptorProto(file))

	// protogen refuses an import path of one word, which `go mod init counter`
	// makes. A slash gets it through, and render takes the slash off again.
	if !strings.ContainsAny(pkg.path, "./") {
		pkg.path += "/"
	}
	r.parameters = append(r.parameters, fmt.Sprintf("M%s=%s;%s", name, pkg.path, pkg.name))
}

// directory returns where the code of a schema goes.
func (r *requestBuilder) directory(name string) string {
	if r.out != "" {
		return filepath.Join(r.out, filepath.Dir(filepath.FromSlash(name)))
	}
	return filepath.Dir(r.schemas.display(name))
}

// checkPackages refuses what would be written well and then fail to compile.
func (r *requestBuilder) checkPackages(notes io.Writer) error {
	first := map[string]string{} // by directory
	for _, file := range r.schemas.files {
		name := file.Path()
		pkg, shown, dir := r.packages[name], r.schemas.display(name), r.directory(name)
		if strings.ContainsAny(name, ",=") {
			return fmt.Errorf("%s: a schema's name cannot hold a comma or an equals sign", shown)
		}
		if other, ok := first[absolute(dir)]; !ok {
			first[absolute(dir)] = name
		} else if o := r.packages[other]; o.path != pkg.path || o.name != pkg.name {
			return fmt.Errorf("%s: its Go package is %s;%s, but %s puts %s;%s in the same directory: give both one go_package, or a directory each",
				shown, pkg.path, pkg.name, r.schemas.display(other), o.path, o.name)
		}
		for i := range file.Imports().Len() {
			imported := file.Imports().Get(i).Path()
			if other := r.packages[imported]; other.homeless && other.path != pkg.path {
				return fmt.Errorf(`%s: no go.mod gives this file an import path, and %s needs one: run "go mod init", or add the line: option go_package = "example.com/app/%s";`,
					r.schemas.display(imported), shown, other.name)
			}
		}
		if pkg.guessed {
			fmt.Fprintf(notes, "%s: note: writing package %s. If this directory is to be package main, run urbgen again once main.go exists.\n", shown, pkg.name)
		}
	}
	return nil
}
