// Package bytesize reads and writes sizes such as 512MiB.
package bytesize

import (
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"unicode"
)

// prefixes are the powers of 1,000 or 1,024, from the first.
const prefixes = "KMGT"

// Parse reads a positive size. KiB to TiB, and a bare K to T, are powers of
// 1,024; kB to TB are powers of 1,000. Case does not matter.
func Parse(text string) (int64, error) {
	unit := strings.TrimLeft(text, "0123456789.")
	number, ok := new(big.Rat).SetString(text[:len(text)-len(unit)])
	scale := scaleOf(strings.ToUpper(strings.TrimFunc(unit, unicode.IsSpace)))
	if !ok || scale == 0 || scale == 1 && strings.Contains(text, ".") {
		return 0, errors.New("give a size such as 65536, 512MiB or 1.5GB")
	}
	number.Mul(number, big.NewRat(scale, 1))
	n := new(big.Int).Quo(number.Num(), number.Denom())
	if !n.IsInt64() || n.Sign() == 0 {
		return 0, errors.New("give a size of at least 1 byte and less than 8388608TiB")
	}
	return n.Int64(), nil
}

// scaleOf returns 0 for an unknown unit.
func scaleOf(unit string) int64 {
	if unit == "" || unit == "B" {
		return 1
	}
	power := strings.IndexByte(prefixes, unit[0]) + 1
	if power == 0 || !slices.Contains([]string{"", "I", "IB", "B"}, unit[1:]) {
		return 0
	}
	base, scale := int64(1024), int64(1)
	if unit[1:] == "B" {
		base = 1000
	}
	for range power {
		scale *= base
	}
	return scale
}

// Exact writes a size so that Parse returns it unchanged.
func Exact(n int64) string {
	for power := len(prefixes); power > 0; power-- {
		if scale := int64(1) << (10 * power); n != 0 && n%scale == 0 {
			return fmt.Sprintf("%d%ciB", n/scale, prefixes[power-1])
		}
	}
	return fmt.Sprint(n)
}

// Rounded writes a size for people, to one decimal place.
func Rounded(n int64) string {
	for power := len(prefixes); power > 0; power-- {
		if scale := int64(1) << (10 * power); n >= scale {
			number := strings.TrimSuffix(fmt.Sprintf("%.1f", float64(n)/float64(scale)), ".0")
			return fmt.Sprintf("%s %ciB", number, prefixes[power-1])
		}
	}
	return fmt.Sprintf("%d B", n)
}
