package table

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/urbcast/urbcast/internal/record"
)

// format is the first byte of a table's snapshot. docs/formats.md gives the layout.
const format = 1

// Save writes the table. Equal tables give equal bytes.
func (t *Table) Save(w io.Writer) (err error) {
	const flushAt = 64 << 10
	b := binary.AppendUvarint(binary.AppendUvarint([]byte{format}, t.clock), t.floor)
	b = binary.AppendUvarint(b, uint64(len(t.marks)))
	for _, origin := range slices.Sorted(maps.Keys(t.marks)) {
		b = binary.AppendUvarint(appendName(b, origin), t.marks[origin])
	}
	b = binary.AppendUvarint(b, uint64(t.index.count))
	t.ascend("", func(n id) bool {
		e := &t.all[n]
		size := uint64(e.valueSize) + 1
		if e.deleted {
			size = 0
		}
		b = append(binary.AppendUvarint(binary.AppendUvarint(appendName(b, t.key(n)), e.version), size), t.value(n)...)
		if len(b) >= flushAt {
			_, err = w.Write(b)
			b = b[:0]
		}
		return err == nil
	})
	if err == nil {
		_, err = w.Write(b)
	}
	return err
}

func appendName[S string | []byte](b []byte, name S) []byte {
	return append(append(b, byte(len(name))), name...)
}

// decoder reads fields until one fails, and then gives zeros.
type decoder struct {
	*bufio.Reader
	err error
}

func (d *decoder) fail(err error) {
	if d.err == nil {
		d.err = err
	}
}

func (d *decoder) number() uint64 {
	n, err := binary.ReadUvarint(d)
	if d.fail(err); d.err != nil {
		return 0
	}
	return n
}

func (d *decoder) name() string {
	size, err := d.ReadByte()
	d.fail(err)
	b, err := d.Peek(int(size))
	d.fail(err)
	name := string(b)
	_, _ = d.Discard(len(b))
	return name
}

// Load reads what Save wrote.
func Load(r io.Reader) (*Table, error) {
	d, t := decoder{Reader: bufio.NewReader(r)}, New()
	if found := d.number(); d.err == nil && found != format {
		return nil, fmt.Errorf("the map has format %d and this release reads %d", found, format)
	}
	t.clock, t.floor = d.number(), d.number()
	for count := d.number(); count > 0 && d.err == nil; count-- {
		origin := d.name()
		t.marks[origin] = d.number()
	}
	var c Change
	for count := d.number(); count > 0 && d.err == nil; count-- {
		key, version, size := d.name(), d.number(), d.number()
		if key <= c.Key || size > record.MaxPayload+1 || record.CheckTopic(key) != nil {
			d.fail(errors.New("an entry is malformed or out of order"))
			break
		}
		length := int(max(size, 1) - 1)
		c = Change{Key: key, Value: slices.Grow(c.Value[:0], length)[:length], Deleted: size == 0}
		_, err := io.ReadFull(d, c.Value)
		d.fail(err)
		t.set(0, c, version)
	}
	if _, err := d.ReadByte(); err == nil {
		d.fail(errors.New("bytes follow the last entry"))
	}
	if d.err != nil {
		return nil, fmt.Errorf("read the map: %w", d.err)
	}
	return t, nil
}
