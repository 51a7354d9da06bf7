package apibin

import (
	"encoding/hex"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/urbcast/urbcast/actors"
)

// FingerprintParam carries the fingerprint of a request's first message.
const FingerprintParam = "fingerprint"

const again = ".again"

// FormatFingerprint writes SUM.INDEX, and .again for a retry.
func FormatFingerprint(f actors.Fingerprint) string {
	text := fmt.Sprintf("%x.%d", f.Sum, f.Index)
	if f.Again {
		text += again
	}
	return text
}

// ParseFingerprint reads what FormatFingerprint writes. Its error wraps actors.ErrBadKey.
func ParseFingerprint(text string) (f actors.Fingerprint, _ error) {
	rest, isAgain := strings.CutSuffix(text, again)
	digits, number, _ := strings.Cut(rest, ".")
	sum, badSum := hex.DecodeString(digits)
	index, badIndex := strconv.ParseUint(number, 10, 31) // so that no batch can overflow it
	if copy(f.Sum[:], sum); badSum != nil || badIndex != nil || len(sum) != len(f.Sum) || f == (actors.Fingerprint{}) {
		return actors.Fingerprint{}, fmt.Errorf("%w: the fingerprint %.64q is not 32 hexadecimal digits, not all 0, then a dot and an index up to %d", actors.ErrBadKey, text, math.MaxInt32)
	}
	f.Index, f.Again = uint32(index), isAgain
	return f, nil
}
