package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/agext/levenshtein"
	"github.com/spf13/pflag"
)

const envPrefix = "URB_"

// Load returns the settings in force: a flag beats a variable, which beats the
// file. given is the command's flags after AddFlags and parsing, and environ is
// as os.Environ returns it. Each call reads the file afresh.
func Load(given *pflag.FlagSet, environ []string) (*Settings, error) {
	s := newSettings()
	// The stronger sources go first, since they name the file. Whatever they
	// set is marked as changed, and stays.
	var errs []error
	given.Visit(func(f *pflag.Flag) {
		if s.flags.Lookup(f.Name) != nil {
			errs = append(errs, s.flags.Set(f.Name, f.Value.String()))
		}
	})
	if err := errors.Join(append(errs, ApplyEnv(s.flags, environ))...); err != nil {
		return nil, err
	}
	s.Warnings = s.misspeltVariables(environ)
	if s.File != "" {
		if err := s.applyFile(); err != nil {
			return nil, err
		}
	}
	return s, s.validate()
}

// ApplyEnv gives each flag that was not set the value of its URB_* variable,
// unless that is empty.
func ApplyEnv(flags *pflag.FlagSet, environ []string) error {
	for _, entry := range environ {
		name, value, _ := strings.Cut(entry, "=")
		f := flags.Lookup(flagOf(name))
		if value = strings.TrimSpace(value); f == nil || f.Changed || value == "" {
			continue
		}
		if err := f.Value.Set(value); err != nil {
			return fmt.Errorf("%s=%.200q: %w", name, value, err)
		}
		f.Changed = true
	}
	return nil
}

// flagOf returns "" for a variable that is not ours.
func flagOf(variable string) string {
	if name, ok := strings.CutPrefix(variable, envPrefix); ok {
		return flagSpelling(name)
	}
	return ""
}

func flagSpelling(name string) string { return strings.ToLower(strings.ReplaceAll(name, "_", "-")) }

// misspeltVariables only warns, and only of near misses: the environment is
// shared with client commands and with other programs.
func (s *Settings) misspeltVariables(environ []string) (warnings []string) {
	for _, entry := range environ {
		variable, _, _ := strings.Cut(entry, "=")
		name := flagOf(variable)
		if name == "" || s.flags.Lookup(name) != nil || slices.Contains([]string{"node", "ca-file"}, name) {
			continue
		}
		if near := Nearest(s.flags, name); levenshtein.Distance(name, near, nil) <= 2 {
			near = envPrefix + strings.ToUpper(strings.ReplaceAll(near, "-", "_"))
			warnings = append(warnings, fmt.Sprintf("%s is not a setting: did you mean %s?", variable, near))
		}
	}
	return warnings
}

// Nearest returns the name of the flag that is spelled most like name.
func Nearest(flags *pflag.FlagSet, name string) string {
	best, bestScore := "", -1.0
	flags.VisitAll(func(f *pflag.Flag) {
		score := levenshtein.Similarity(name, f.Name, nil)
		if strings.HasPrefix(f.Name, name+"-") || strings.HasPrefix(name, f.Name+"-") {
			score = max(score, 0.6) // "token" for token-file, "data-dir" for data
		}
		if score > bestScore {
			best, bestScore = f.Name, score
		}
	})
	return best
}
