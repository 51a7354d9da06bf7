package record

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The limits that are part of the formats.
const (
	// MaxPayload is the size of the largest message.
	MaxPayload = 1 << 20
	// MaxTopic is the length of the longest topic, in bytes.
	MaxTopic = 255
	// MaxName is the length of the longest member name, in bytes.
	MaxName = 64
	// MaxMembers is the size of the largest cluster: a set of members is one word.
	MaxMembers = 64
	// MaxOrigins bounds the origins that a member keeps, former members included.
	MaxOrigins = 256
	// MaxBranches bounds the branches that a member keeps of one origin, and
	// MaxAllBranches those of all origins together.
	MaxBranches    = 256
	MaxAllBranches = 8192
	// MaxEpochs bounds the epochs of one branch. The next epoch begins another.
	MaxEpochs = 1 << 14
	// MinEpoch is the lowest number that an origin draws for an epoch. Only
	// format 1 has lower ones, and those are the same in every cluster.
	MinEpoch = 1 << 32
	// MaxRanges bounds the holes that a member tells apart in one branch.
	MaxRanges = 64
	// MaxSeq is the highest sequence number. The position after it still fits 64 bits.
	MaxSeq = math.MaxUint64 - 1
	// MaxSize bounds a sealed record: the largest message and the longest header.
	MaxSize = 2 << 20
)

// CheckTopic says what is wrong with a topic, if anything.
func CheckTopic(topic string) error {
	switch {
	case topic == "":
		return errors.New("it is empty")
	case len(topic) > MaxTopic:
		return fmt.Errorf("it has %d bytes, and the limit is %d", len(topic), MaxTopic)
	case !utf8.ValidString(topic):
		return errors.New("it is not UTF-8")
	case strings.ContainsFunc(topic, unicode.IsControl):
		return errors.New("it contains a control character")
	}
	return nil
}

// ValidName reports whether a member may have this name.
func ValidName(name string) bool {
	for _, c := range []byte(name) {
		letter := 'a' <= c|0x20 && c|0x20 <= 'z'
		if !letter && (c < '0' || c > '9') && c != '.' && c != '_' && c != '-' {
			return false
		}
	}
	return name != "" && len(name) <= MaxName
}
