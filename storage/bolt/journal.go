package bolt

import (
	"crypto/rand"
	"encoding/binary"
	"os"

	"github.com/urbcast/urbcast/storage"
)

const (
	// journalSize is the journal's length at first, and the most that it ever holds, padding aside.
	journalSize = 512 << 10
	// longJournal is its length in format 2. A lone message takes a whole block, so
	// with 128 of them one commit in a hundred would pay for a fold.
	longJournal = 4 * journalSize

	// Records start on block boundaries, so that a torn write cannot reach into
	// the record before.
	blockSize = 4096

	// Past this size, writing a batch twice costs more than a second flush.
	maxRecord = journalSize / 4

	// A record is a generation, its offset and its length, then the batch, sealed.
	recordHeader = 8 + 4 + 4
)

// generation ties journal records to the one state of the database that they
// continue. Each database commit draws a new one, which empties the journal
// without writing to it. Being random, it matches no record left by a file that
// was set aside or rolled back, and no payload can pose as a record.
type generation [8]byte

func newGeneration() (g generation) {
	_, _ = rand.Read(g[:]) // never fails
	return g
}

// journal appends small batches to a file whose blocks all exist already, so
// that flushing one involves no file-system metadata.
type journal struct {
	file       *os.File
	generation generation
	size       int
	end        int   // longJournal while the generation is in doubt
	held       int64 // the records' bytes without their padding
	buffer     []byte
}

// writeZeros makes empty blocks between two offsets.
func writeZeros(file *os.File, from, to int) error {
	// Block by block: one large write would be cached in large units, each of
	// which some file systems then write back whole.
	block := make([]byte, blockSize)
	for offset := from; offset < to; offset += blockSize {
		if _, err := file.WriteAt(block, int64(offset)); err != nil {
			return err
		}
	}
	return nil
}

// suspend refuses batches until restart.
func (j *journal) suspend() { j.end = longJournal }

func (j *journal) restart(g generation) { j.generation, j.end, j.held = g, 0, 0 }

func (j *journal) fits(batch storage.Batch) bool {
	size := recordSize(batch)
	return size <= maxRecord && int64(j.end)+size <= int64(j.size) && j.held+size <= journalSize
}

// isMostlyPadding reports whether a short journal is full, and holds little.
func (j *journal) isMostlyPadding() bool {
	return j.size == journalSize && j.end == journalSize && j.held <= journalSize/4
}

// append makes a batch that fits durable. It ignores the deletes.
func (j *journal) append(batch storage.Batch) error {
	j.buffer = appendRecord(j.buffer[:0], j.generation, j.end, batch)
	_, err := j.file.WriteAt(j.buffer, int64(j.end))
	if err == nil {
		err = flush(j.file)
	}
	if err != nil {
		j.suspend() // the record may be on disk: a new generation disowns it
		return err
	}
	j.end, j.held = j.end+len(j.buffer), j.held+recordSize(batch)
	return nil
}

func recordSize(batch storage.Batch) int64 {
	size := int64(recordHeader + 4 + 4 + storage.ChecksumSize)
	for _, p := range batch.Puts {
		size += int64(4 + len(p.Log.Origin) + 8 + 8 + 4 + len(p.Value))
	}
	for _, v := range batch.Values {
		size += int64(4 + len(v.Name) + 4 + len(v.Data))
	}
	return size
}

// appendRecord encodes whole blocks into an empty buffer.
func appendRecord(record []byte, g generation, offset int, batch storage.Batch) []byte {
	order := binary.LittleEndian
	record = append(record, g[:]...)
	record = order.AppendUint32(record, uint32(offset))
	record = order.AppendUint32(record, uint32(recordSize(batch)))
	record = order.AppendUint32(record, uint32(len(batch.Puts)))
	for _, p := range batch.Puts {
		record = appendField(record, []byte(p.Log.Origin))
		record = order.AppendUint64(order.AppendUint64(record, p.Log.Epoch), p.Key)
		record = appendField(record, p.Value)
	}
	record = order.AppendUint32(record, uint32(len(batch.Values)))
	for _, v := range batch.Values {
		record = appendField(appendField(record, []byte(v.Name)), v.Data)
	}
	record = storage.Seal(record)
	return append(record, make([]byte, wholeBlocks(len(record))-len(record))...)
}

func wholeBlocks(size int) int {
	return (size + blockSize - 1) / blockSize * blockSize
}

// decodeRecord returns the batch at an offset and the bytes that it takes up,
// which are 0 if there is no intact record of this generation.
func decodeRecord(data []byte, g generation, offset int) (storage.Batch, int) {
	f := fields{rest: data[offset:]}
	if generation(f.take(8)) != g || f.uint32() != uint32(offset) {
		return storage.Batch{}, 0
	}
	size := f.uint32()
	f = fields{rest: data[offset:]}
	record, err := storage.Unseal(f.take(size))
	if err != nil || f.short {
		return storage.Batch{}, 0
	}
	var batch storage.Batch
	f = fields{rest: record}
	f.take(recordHeader)
	for n := f.uint32(); n > 0 && !f.short; n-- {
		log := storage.Log{Origin: string(f.bytes()), Epoch: f.uint64()}
		batch.Puts = append(batch.Puts, storage.Put{Log: log, Key: f.uint64(), Value: f.bytes()})
	}
	for n := f.uint32(); n > 0 && !f.short; n-- {
		batch.Values = append(batch.Values, storage.Value{Name: string(f.bytes()), Data: f.bytes()})
	}
	if f.short || checkLimits(batch) != nil {
		return storage.Batch{}, 0
	}
	return batch, wholeBlocks(int(size))
}

// replayed is what a journal holds for one generation.
type replayed struct {
	batches []storage.Batch // up to the first record that is not intact
	torn    bool            // that record is of this generation
	lost    int             // intact records after it, which no crash explains
}

func replay(data []byte, g generation) replayed {
	var r replayed
	broken := false
	for offset := 0; offset+recordHeader <= len(data); {
		batch, size := decodeRecord(data, g, offset)
		switch {
		case size == 0:
			r.torn = r.torn || generation(data[offset:]) == g
			broken, size = true, blockSize
		case broken:
			r.lost++
		default:
			r.batches = append(r.batches, batch)
		}
		offset += size
	}
	return r
}
