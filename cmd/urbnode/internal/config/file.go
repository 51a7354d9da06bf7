package config

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/pelletier/go-toml/v2"
	"github.com/spf13/pflag"

	"github.com/urbcast/urbcast/internal/textio"
)

// maxFile bounds the configuration file and each file of secrets.
const maxFile = 1 << 20

func (s *Settings) applyFile() error {
	text, err := textio.ReadFile(s.File, maxFile)
	if err != nil {
		return fmt.Errorf("--config: %w", err)
	}
	if err := s.applyTOML(text); err != nil {
		return fmt.Errorf("%s: %w", s.File, err)
	}
	return nil
}

func (s *Settings) applyTOML(text []byte) error {
	// Text pasted from a page has no-break spaces around its keys, and an old
	// editor saves comments in its code page. Neither can change a value.
	text = regexp.MustCompile(`(?m)^[\s\p{Zs}]*[\w-]+[\s\p{Zs}]*=[\s\p{Zs}]*`).ReplaceAllFunc(text, func(key []byte) []byte {
		return bytes.ReplaceAll(key, []byte("\u00a0"), []byte(" "))
	})
	text = bytes.ToValidUTF8(text, []byte(string(unicode.ReplacementChar)))

	var table map[string]any
	if err := toml.Unmarshal(text, &table); err != nil {
		if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, column := syntax.Position()
			return fmt.Errorf(`line %d, column %d: %w (write key = "value", with straight quotes)`, line, column, err)
		}
		return err
	}
	seen := map[string]string{}
	for _, key := range slices.Sorted(maps.Keys(table)) {
		f := s.flags.Lookup(flagSpelling(key))
		if _, isTable := table[key].(map[string]any); isTable && (f == nil || f.Name != "members") {
			return fmt.Errorf("unknown key %.64q: the file has no [sections], so put every setting at the top", key)
		}
		switch {
		case f == nil:
			return fmt.Errorf("unknown key %.64q: did you mean %q?", key, Nearest(s.flags, flagSpelling(key)))
		case f.Name == "config":
			return errors.New(`"config" cannot be set in the file that it names: remove it`)
		case seen[f.Name] != "":
			return fmt.Errorf("%q and %q are the same setting: remove one", seen[f.Name], key)
		}
		seen[f.Name] = key
		if f.Changed {
			continue
		}
		if err := s.setFromFile(f, table[key]); err != nil {
			return fmt.Errorf("%s: %w", key, err)
		}
	}
	return nil
}

func (s *Settings) setFromFile(f *pflag.Flag, value any) error {
	text, err := flagText(f, value)
	if err != nil {
		return err
	}
	if strings.ContainsRune(text, unicode.ReplacementChar) {
		return errors.New("the value is not UTF-8: save the file as UTF-8")
	}
	if err := f.Value.Set(text); err != nil {
		return fmt.Errorf("%.200q: %w", text, err)
	}
	// A service's working directory is rarely where its file is.
	if p, ok := f.Value.(path); ok && *p.to != "" && !filepath.IsAbs(*p.to) {
		*p.to = filepath.Join(filepath.Dir(s.File), *p.to)
	}
	return nil
}

// flagText spells a TOML value as the flag's argument.
func flagText(f *pflag.Flag, value any) (string, error) {
	if text, ok := value.(string); ok {
		return strings.TrimFunc(text, unicode.IsSpace), nil
	}
	if example, isList := map[string]string{
		"members":     `["a=10.0.0.1:7400", "b=10.0.0.2:7400"]`,
		"cors-origin": `["https://app.example.com"]`,
	}[f.Name]; isList {
		list, ok := value.([]any)
		entries := make([]string, len(list))
		for i := 0; ok && i < len(list); i++ {
			entries[i], ok = list[i].(string)
		}
		if !ok {
			return "", errors.New("give an array of strings, such as " + example)
		}
		return strings.Join(entries, ","), nil
	}
	switch value := value.(type) {
	case int64:
		return strconv.FormatInt(value, 10), nil
	case bool:
		return strconv.FormatBool(value), nil
	}
	return "", errors.New("give a quoted string, a whole number, true or false")
}
