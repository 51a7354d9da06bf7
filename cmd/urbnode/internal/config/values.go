package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/bytesize"
)

// The types here are pflag.Values. Set must take whatever String returns, as
// that is how Load copies a flag.

// StoreKind is where a member keeps messages.
type StoreKind string

// The stores.
const (
	Bolt   StoreKind = "bolt"
	Memory StoreKind = "memory"
)

func (k StoreKind) String() string { return string(k) }

// Chooser is a flag's value that is one of a few words.
type Chooser interface {
	Choices() []string
}

type choice[T fmt.Stringer] struct {
	to      *T
	options []T
}

func oneOf[T fmt.Stringer](to *T, options ...T) choice[T] { return choice[T]{to, options} }

func (c choice[T]) Choices() []string {
	words := make([]string, len(c.options))
	for i, option := range c.options {
		words[i] = strings.ToLower(option.String())
	}
	return words
}

func (c choice[T]) Type() string   { return strings.Join(c.Choices(), "|") }
func (c choice[T]) String() string { return strings.ToLower((*c.to).String()) }

func (c choice[T]) Set(text string) error {
	i := slices.Index(c.Choices(), strings.ToLower(text))
	if i < 0 {
		return fmt.Errorf("give one of %s", strings.Join(c.Choices(), ", "))
	}
	*c.to = c.options[i]
	return nil
}

type members struct{ to *[]actors.Member }

func (members) Type() string { return "members" }

func (m members) String() string {
	entries := make([]string, len(*m.to))
	for i, member := range *m.to {
		entries[i] = member.Name + "=" + member.Addr
	}
	return strings.Join(entries, ",")
}

func (m members) Set(text string) (err error) {
	*m.to, err = actors.ParseMembers(text)
	return err
}

// list is comma-separated. A flag that is repeated adds to it.
type list struct{ to *[]string }

func (list) Type() string     { return "list" }
func (l list) String() string { return strings.Join(*l.to, ",") }

func (l list) Set(text string) error {
	for entry := range strings.SplitSeq(text, ",") {
		if entry = strings.TrimSpace(entry); entry != "" {
			*l.to = append(*l.to, entry)
		}
	}
	return nil
}

// path expands a leading ~, which no shell does in a file or after --flag=.
type path struct{ to *string }

func (path) Type() string     { return "path" }
func (p path) String() string { return *p.to }

func (p path) Set(text string) error {
	if rest, ok := strings.CutPrefix(text, "~/"); ok {
		home, err := os.UserHomeDir()
		if err != nil {
			return err
		}
		text = filepath.Join(home, rest)
	}
	*p.to = text
	return nil
}

type boolean struct{ to *bool }

func (boolean) Type() string     { return "bool" }
func (boolean) IsBoolFlag() bool { return true }
func (b boolean) String() string { return strconv.FormatBool(*b.to) }

func (b boolean) Set(text string) error {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		*b.to = true
	case "false", "no", "off", "0":
		*b.to = false
	default:
		return errors.New("give true or false")
	}
	return nil
}

type count struct{ to *int }

func (count) Type() string     { return "count" }
func (c count) String() string { return strconv.Itoa(*c.to) }

func (c count) Set(text string) error {
	n, err := strconv.ParseInt(text, 10, 32)
	if err != nil || n < 1 {
		return errors.New("give a whole number from 1 to 2147483647, in digits alone")
	}
	*c.to = int(n)
	return nil
}

type size[T int | int64] struct{ to *T }

func (size[T]) Type() string     { return "size" }
func (s size[T]) String() string { return bytesize.Exact(int64(*s.to)) }

func (s size[T]) Set(text string) error {
	n, err := bytesize.Parse(text)
	if err != nil {
		return err
	}
	if int64(T(n)) != n {
		return errors.New("too large for this machine")
	}
	*s.to = T(n)
	return nil
}

type duration struct{ to *time.Duration }

func (duration) Type() string     { return "duration" }
func (d duration) String() string { return d.to.String() }

func (d duration) Set(text string) error {
	value, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
	if err != nil || value < 0 {
		return errors.New("give a duration with its unit, such as 50ms")
	}
	*d.to = value
	return nil
}
