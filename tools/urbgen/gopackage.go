package main

import (
	"go/ast"
	"go/build"
	"go/parser"
	"go/token"
	"os"
	"path"
	"path/filepath"
	"strings"
	"unicode"

	"golang.org/x/mod/modfile"
)

// goPackage is the Go package that a schema's code belongs to.
type goPackage struct {
	path, name string
	// guessed is set when no option and no Go file gave the name, in a module's
	// top directory, where the user may be about to write package main.
	guessed bool
	// homeless is set when no go.mod is above the directory: path is then made
	// up, and nothing can import the package.
	homeless bool
}

// completePackage fills in what the go_package option leaves open, for code
// that is written to dir. The option may be absent, a bare name or a relative path.
func completePackage(option, dir string) goPackage {
	importPath, name, _ := strings.Cut(option, ";")
	if strings.ContainsAny(importPath, "./") && !strings.ContainsAny(importPath[:1], "./") {
		if name == "" {
			name = identifier(path.Base(importPath))
		}
		return goPackage{path: importPath, name: name}
	}

	dir = absolute(dir)
	pkg := goPackage{name: name}
	module, rel := enclosingModule(dir)
	pkg.path = path.Join(module, rel)
	if module == "" {
		pkg.path, pkg.homeless = filepath.ToSlash(dir), true
	}
	if pkg.name == "" {
		pkg.name = packageIn(dir)
	}
	if base := strings.Trim(path.Base(importPath), "./"); pkg.name == "" && base != "" {
		pkg.name = identifier(base)
	}
	if pkg.name == "" {
		pkg.name, pkg.guessed = identifier(path.Base(pkg.path)), rel == "."
	}
	return pkg
}

// enclosingModule returns the module that holds dir and dir's path within it, or "".
func enclosingModule(dir string) (module, rel string) {
	rel = "."
	for {
		if data, err := os.ReadFile(filepath.Join(dir, "go.mod")); err == nil {
			return modfile.ModulePath(data), rel
		}
		parent := filepath.Dir(dir)
		if parent == dir {
			return "", ""
		}
		dir, rel = parent, path.Join(filepath.Base(dir), rel)
	}
}

// packageIn returns the package of the Go files that people wrote in dir, or "".
// Generated files do not count, or an earlier guess could never be corrected.
func packageIn(dir string) string {
	entries, _ := os.ReadDir(dir) // a directory that does not exist yet has no package
	for _, entry := range entries {
		name := entry.Name()
		if built, _ := build.Default.MatchFile(dir, name); !built || filepath.Ext(name) != ".go" {
			continue
		}
		if file, err := parseHeader(filepath.Join(dir, name)); err == nil && !ast.IsGenerated(file) {
			return strings.TrimSuffix(file.Name.Name, "_test")
		}
	}
	return ""
}

func parseHeader(path string) (*ast.File, error) {
	return parser.ParseFile(token.NewFileSet(), path, nil, parser.PackageClauseOnly|parser.ParseComments)
}

// identifier makes a package name of a directory name, the way protoc-gen-go does.
func identifier(name string) string {
	name = strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return r
		}
		return '_'
	}, name)
	if !token.IsIdentifier(name) || name[0] == '_' {
		return "_" + name
	}
	return name
}
