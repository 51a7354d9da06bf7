package replica

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/cespare/xxhash/v2"

	"github.com/urbcast/urbcast/gen"
	"github.com/urbcast/urbcast/internal/cursor"
	"github.com/urbcast/urbcast/storage"
)

// image is a whole snapshot in memory. It is immutable.
type image struct {
	head *gen.Snapshot
	// chunks are sealed. There is at least one.
	chunks [][]byte
}

// chunker takes what a handler writes. With no size it keeps only the digest.
type chunker struct {
	chunkSize int
	hash      *xxhash.Digest
	size      uint64
	chunks    [][]byte
	open      []byte
}

var errTooLarge = fmt.Errorf("the state is larger than %d GiB", MaxSize>>30)

func (c *chunker) Write(p []byte) (int, error) {
	if c.size += uint64(len(p)); c.size > MaxSize {
		return 0, errTooLarge
	}
	_, _ = c.hash.Write(p) // it never fails
	for rest := p; c.chunkSize > 0 && len(rest) > 0; {
		if len(c.open) == c.chunkSize {
			c.chunks = append(c.chunks, storage.Seal(c.open))
			c.open = make([]byte, 0, c.chunkSize+storage.ChecksumSize)
		}
		n := min(len(rest), c.chunkSize-len(c.open))
		c.open, rest = append(c.open, rest[:n]...), rest[n:]
	}
	return len(p), nil
}

// digestOf never returns 0, which in a report means no digest.
func digestOf(hash *xxhash.Digest) uint64 { return max(hash.Sum64(), 1) }

// capture has the handler write its state.
func (r *Replica) capture(chunkSize int) (*image, error) {
	c := chunker{chunkSize: chunkSize, hash: xxhash.New()}
	if err := r.handler.Save(&c); err != nil {
		return nil, err
	}
	if c.size > MaxSize {
		return nil, errTooLarge
	}
	chunks := append(c.chunks, storage.Seal(c.open))
	return &image{chunks: chunks, head: &gen.Snapshot{
		Format: Format, Version: r.cfg.Version, Cursor: r.cursor(), Since: r.since, Calls: r.calls, Missed: r.missed,
		Size: c.size, Digest: digestOf(c.hash), Chunks: uint32(len(chunks)),
	}}, nil
}

// checkHead returns an error that wraps storage.ErrDamaged, or another if the snapshot is from a later release.
func checkHead(head *gen.Snapshot) error {
	if head.GetFormat() > Format {
		return fmt.Errorf("it has format %d and this release reads up to %d: upgrade urbcast", head.Format, Format)
	}
	_, err := cursor.Parse(head.GetCursor())
	if err != nil || head.Format == 0 || head.Size > MaxSize || head.Chunks == 0 || head.Chunks > maxChunks {
		return fmt.Errorf("%w: the snapshot's description is malformed", storage.ErrDamaged)
	}
	return nil
}

const maxChunks = MaxSize/ChunkSize + 1

// open verifies all the bytes, and only then returns them.
func (m *image) open() (io.Reader, error) {
	hash, size := xxhash.New(), 0
	parts := make([]io.Reader, len(m.chunks))
	for i, sealed := range m.chunks {
		data, err := storage.Unseal(sealed)
		if err != nil {
			return nil, fmt.Errorf("chunk %d: %w", i, err)
		}
		_, _ = hash.Write(data)
		parts[i], size = bytes.NewReader(data), size+len(data)
	}
	if uint64(size) != m.head.Size || digestOf(hash) != m.head.Digest {
		return nil, fmt.Errorf("%w: the chunks are not those of the snapshot", storage.ErrDamaged)
	}
	return io.MultiReader(parts...), nil
}

var errRefused = errors.New("the handler cannot restore it")

// restore replaces the state and the cursor. After errRefused the state is unknown.
func (r *Replica) restore(m *image) error {
	data, err := m.open()
	if err != nil {
		return err
	}
	if err := r.handler.Restore(data); err != nil {
		return fmt.Errorf("%w: %w", errRefused, err)
	}
	r.moveTo(m.head.Cursor)
	r.hold.cursor, r.hold.next = "", "" // they may be further on than this state
	r.since, r.calls, r.missed, r.size = m.head.Cursor, m.head.Calls, m.head.Missed, m.head.Size
	// A peer's state may replace this one without having passed the other topics' messages after the last call.
	if since := m.head.Since; (since != "" || r.calls == 0) && cursor.PointOf(r.since).Covers(r.view, cursor.PointOf(since)) {
		r.since = since
	}
	r.digest, r.calledAt, r.gap, r.reached, r.differsAt = 0, r.now, nil, false, 0
	return nil
}
