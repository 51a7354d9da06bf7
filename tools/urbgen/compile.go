package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/bufbuild/protocompile"
	"github.com/bufbuild/protocompile/linker"
	"github.com/bufbuild/protocompile/parser"
	"github.com/bufbuild/protocompile/reporter"

	"github.com/urbcast/urbcast/internal/textio"
)

// maxSchema bounds one .proto file.
const maxSchema = 4 << 20

var (
	errNoImport = errors.New("not found")
	errNaming   = errors.New("give the directory that imports start from with -I")
)

// schemas are compiled files, and where on disk each came from.
type schemas struct {
	files linker.Files // those to generate
	roots []string     // where imports are looked for, in order

	mu    sync.Mutex        // the compiler opens files in parallel
	paths map[string]string // by import name; the well-known types have none
}

// compile parses and links the files. Unless includes say otherwise, a file is
// named from its own directory, so that the output does not depend on where
// urbgen is run. Schemas that import each other by paths from the working
// directory, as protoc has it, are understood too.
func compile(paths, includes []string) (*schemas, error) {
	for _, dir := range includes {
		if info, err := os.Stat(dir); err != nil || !info.IsDir() {
			return nil, fmt.Errorf("-I %s: no such directory", dir)
		}
	}
	s, err := compileUnder(paths, includes)
	if len(includes) == 0 && (errors.Is(err, errNoImport) || errors.Is(err, errNaming)) {
		if s, again := compileUnder(paths, []string{"."}); !errors.Is(again, errNoImport) {
			return s, again
		}
	}
	return s, err
}

func compileUnder(paths, includes []string) (*schemas, error) {
	s := &schemas{roots: slices.Clone(includes), paths: map[string]string{}}
	var names []string
	for _, path := range paths {
		if filepath.Ext(path) != ".proto" {
			return nil, fmt.Errorf("%s: want a file whose name ends in .proto", path)
		}
		name := s.name(path, includes)
		switch other, taken := s.paths[name]; {
		case !taken:
			s.paths[name] = path
			names = append(names, name)
		case absolute(other) != absolute(path):
			return nil, fmt.Errorf("%s and %s are both named %q: %w", other, path, name, errNaming)
		}
	}
	slices.Sort(names)

	var found []reporter.ErrorWithPos
	noSyntax := map[string]bool{}
	compiler := protocompile.Compiler{
		Resolver:       protocompile.ResolverFunc(s.open),
		SourceInfoMode: protocompile.SourceInfoStandard,
		Reporter: reporter.NewReporter(
			func(err reporter.ErrorWithPos) error { found = append(found, err); return nil },
			func(warning reporter.ErrorWithPos) {
				if errors.Is(warning, parser.ErrNoSyntax) {
					noSyntax[warning.GetPosition().Filename] = true
				}
			}),
	}
	var err error
	if s.files, err = compiler.Compile(context.Background(), names...); err == nil {
		return s, nil
	}
	if positioned, ok := errors.AsType[reporter.ErrorWithPos](err); ok {
		found = append(found, positioned)
	}
	if len(found) == 0 {
		return nil, err
	}
	return nil, s.explain(found, noSyntax)
}

// name returns the import name of a file given on the command line.
func (s *schemas) name(path string, includes []string) string {
	for _, dir := range includes {
		if rel, err := filepath.Rel(absolute(dir), absolute(path)); err == nil && filepath.IsLocal(rel) {
			return filepath.ToSlash(rel)
		}
	}
	if dir := filepath.Dir(path); !slices.Contains(s.roots, dir) {
		s.roots = append(s.roots, dir)
	}
	return filepath.Base(path)
}

// open resolves an import name. The built-in well-known types win over copies
// on disk, because theirs is the Go code that gets linked.
func (s *schemas) open(name string) (protocompile.SearchResult, error) {
	none := protocompile.ResolverFunc(func(string) (protocompile.SearchResult, error) {
		return protocompile.SearchResult{}, errNoImport
	})
	if result, err := protocompile.WithStandardImports(none).FindFileByPath(name); err == nil {
		return result, nil
	}
	path, err := s.locate(name)
	if err != nil {
		return protocompile.SearchResult{}, err
	}
	text, err := readSchema(path)
	return protocompile.SearchResult{Source: bytes.NewReader(text)}, err
}

// readSchema refuses text that the compiler would take, but whose comments could not go into Go source.
func readSchema(path string) ([]byte, error) {
	text, err := textio.ReadFile(path, maxSchema)
	if err != nil {
		return nil, err
	}
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, fmt.Errorf("%s: the file is empty", path)
	}
	line, column := 1, 1
	for rest := text; len(rest) > 0; column++ {
		r, size := utf8.DecodeRune(rest)
		if r == utf8.RuneError && size == 1 {
			return nil, fmt.Errorf("%s:%d:%d: the byte %#x is not UTF-8: save the file as UTF-8", path, line, column, rest[0])
		}
		if rest = rest[size:]; r == '\n' {
			line, column = line+1, 0
		}
	}
	// Go allows no byte-order mark inside a file. In a string, the escape means the same.
	return bytes.ReplaceAll(text, []byte("\ufeff"), []byte(`\ufeff`)), nil
}

func (s *schemas) locate(name string) (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if path, ok := s.paths[name]; ok {
		return path, nil
	}
	for _, root := range s.roots {
		path := filepath.Join(root, filepath.FromSlash(name))
		if _, err := os.Stat(path); err != nil {
			continue
		}
		for other, known := range s.paths {
			if absolute(known) == absolute(path) {
				return "", fmt.Errorf("%s is named both %q and %q: %w", path, other, name, errNaming)
			}
		}
		s.paths[name] = path
		return path, nil
	}
	return "", fmt.Errorf("import %q %w in %s: name its directory with -I", name, errNoImport, strings.Join(s.roots, ", "))
}

// display returns the path by which the user knows a file.
func (s *schemas) display(name string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return cmp.Or(s.paths[name], name)
}

// explain sorts the compiler's errors, and adds the cure for those that a first schema tends to have.
func (s *schemas) explain(found []reporter.ErrorWithPos, noSyntax map[string]bool) error {
	slices.SortStableFunc(found, func(a, b reporter.ErrorWithPos) int {
		p, q := a.GetPosition(), b.GetPosition()
		return cmp.Or(cmp.Compare(p.Filename, q.Filename), cmp.Compare(p.Line, q.Line), cmp.Compare(p.Col, q.Col))
	})
	var errs []error
	for _, err := range found {
		at, cause, cure := err.GetPosition(), err.Unwrap(), ""
		switch text := cause.Error(); {
		case strings.Contains(text, "unknown response type") && strings.HasSuffix(text, "Empty"):
			cure = `: return google.protobuf.Empty, and add the line: import "google/protobuf/empty.proto";`
		case noSyntax[at.Filename]:
			cure = ` (the file is read as proto2 unless it begins with: syntax = "proto3";)`
		}
		errs = append(errs, fmt.Errorf("%s:%d:%d: %w%s", s.display(at.Filename), at.Line, at.Col, cause, cure))
	}
	return joinErrors(errs)
}

// joinErrors keeps the first few: one missing brace can cause hundreds.
func joinErrors(errs []error) error {
	const most = 20
	if len(errs) > most {
		errs = append(errs[:most:most], fmt.Errorf("and %d more errors", len(errs)-most))
	}
	return errors.Join(errs...)
}

func absolute(path string) string {
	if abs, err := filepath.Abs(path); err == nil {
		return abs
	}
	return path
}
