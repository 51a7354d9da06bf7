package apijson

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"unicode/utf16"
	"unicode/utf8"
)

const lineShape = `each line is one object, such as {"topic":"news","data":"hello"}`

// read returns the fields of any line, which last until the next call.
func (s *scanner) read(line []byte) (fields, error) {
	if f, ok := s.scan(line); ok {
		return f, nil
	}
	return decode(line)
}

// decode is the general reader. It refuses the two things that encoding/json
// would silently replace with U+FFFD, since a payload must arrive unaltered.
func decode(line []byte) (fields, error) {
	if !utf8.Valid(line) {
		return fields{}, errors.New("not UTF-8: save the text as UTF-8, or send other bytes in data_base64")
	}
	if err := json.Unmarshal(line, new(struct{})); err != nil {
		if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			return fields{}, fmt.Errorf("found a JSON %s: %s", mismatch.Value, lineShape)
		}
		return fields{}, fmt.Errorf("bad JSON (%w): %s", err, lineShape)
	}
	if hasLoneSurrogate(line) {
		return fields{}, errors.New(`a \u escape is half of a surrogate pair: send bytes that are not text in data_base64`)
	}
	return decodeFields(line)
}

// decodeFields walks a valid object. Unmarshal would match its names in any
// letter case, and let the last of two win.
func decodeFields(line []byte) (f fields, err error) {
	ours := map[string]*[]byte{"topic": &f.topic, "data": &f.data, "data_base64": &f.dataBase64}
	d := json.NewDecoder(bytes.NewReader(line))
	for _, err = d.Token(); err == nil && d.More(); {
		var (
			token json.Token
			raw   json.RawMessage
			text  *string
		)
		if token, err = d.Token(); err == nil {
			err = d.Decode(&raw)
		}
		name, _ := token.(string)
		into, isOurs := ours[name]
		switch {
		case err != nil || !isOurs:
		case into == nil:
			err = fmt.Errorf("%q is repeated: give it once", name)
		default:
			if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](json.Unmarshal(raw, &text)); ok {
				err = fmt.Errorf("%q is a JSON %s: make it a string", name, mismatch.Value)
			}
			*into, ours[name] = bytesOf(text), nil
		}
	}
	return f, err
}

func bytesOf(s *string) []byte {
	if s == nil {
		return nil
	}
	return append([]byte{}, *s...)
}

// hasLoneSurrogate expects valid JSON.
func hasLoneSurrogate(line []byte) bool {
	for {
		i := bytes.IndexByte(line, '\\')
		if i < 0 {
			return false
		}
		r, size := unescape(line[i:])
		line = line[i+max(size, 1):]
		if utf16.IsSurrogate(r) {
			low, size := unescape(line)
			if utf16.DecodeRune(r, low) == utf8.RuneError {
				return true
			}
			line = line[size:]
		}
	}
}

// payload returns the bytes that the fields carry, in either form.
func (s *scanner) payload(f fields) ([]byte, error) {
	switch {
	case f.data != nil && f.dataBase64 != nil:
		return nil, errors.New(`both "data" and "data_base64": give one`)
	case f.data != nil:
		return f.data, nil
	case f.dataBase64 == nil:
		return nil, errors.New(`no "data" or "data_base64" (in lower case): give one, even if it is ""`)
	}
	payload, err := s.decodeBase64(f.dataBase64)
	if err != nil {
		return nil, fmt.Errorf(`"data_base64" is not standard base64: %w`, err)
	}
	return payload, nil
}
