package bolt

import (
	"bytes"
	"encoding/binary"
	"io"
)

// maxDepth is far beyond any real tree, and bounds the walk's own stack.
const maxDepth = 32

// walker checks all that bbolt takes on trust, reading the first page of each
// node and any keys beyond it. Values are left to their own checksums.
type walker struct {
	file    io.ReaderAt
	meta    meta
	claimed []bool   // by page
	free    []uint64 // pages
	owner   *owner
	oneMeta bool // the other meta page is damaged
}

// walk checks a database file. Its findings are partial if it fails.
func walk(file io.ReaderAt, size int64) (*walker, error) {
	w := &walker{file: file}
	m, both, err := readMeta(file)
	if err != nil {
		return w, err
	}
	if m.pages < 4 || m.pages > uint64(size)/pageSize {
		return w, damaged("the file is truncated: it has %d of its %d pages", size/pageSize, m.pages)
	}
	w.meta, w.oneMeta = m, !both
	w.claimed = make([]bool, m.pages)
	w.claimed[0], w.claimed[1] = true, true

	if err := w.only(m.root, bucketName, w.mainBucket); err != nil {
		return w, err
	}
	if err := w.freelist(); err != nil {
		return w, err
	}
	for id, claimed := range w.claimed {
		if !claimed {
			return w, damaged("page %d is neither in use nor free", id)
		}
	}
	return w, nil
}

// claim lets each page have one use, which also rules out cycles.
func (w *walker) claim(id uint64) error {
	if id >= w.meta.pages {
		return damaged("page %d is past the end of the file", id)
	}
	if w.claimed[id] {
		return damaged("page %d has two uses", id)
	}
	w.claimed[id] = true
	return nil
}

// node is a page with its overflow pages, or a bucket stored inside a value.
type node struct {
	id           uint64
	start, size  uint64 // bytes of the file
	flags, count uint16
	head         []byte // the first page, at most
}

func (w *walker) page(id uint64) (*node, error) {
	if err := w.claim(id); err != nil {
		return nil, err
	}
	n, err := w.node(id, id*pageSize, pageSize)
	if err != nil {
		return nil, err
	}
	if binary.NativeEndian.Uint64(n.head) != id {
		return nil, damaged("page %d has another page's header", id)
	}
	for more := range uint64(binary.NativeEndian.Uint32(n.head[12:])) {
		if err := w.claim(id + 1 + more); err != nil {
			return nil, err
		}
		n.size += pageSize
	}
	return n, nil
}

func (w *walker) node(id, start, size uint64) (*node, error) {
	if size < headerSize {
		return nil, damaged("page %d holds a bucket with no header", id)
	}
	head := make([]byte, min(size, pageSize))
	if err := readAt(w.file, head, start); err != nil {
		return nil, err
	}
	order := binary.NativeEndian
	return &node{id: id, start: start, size: size, flags: order.Uint16(head[8:]), count: order.Uint16(head[10:]), head: head}, nil
}

func (w *walker) read(n *node, offset, size uint64) ([]byte, error) {
	switch {
	case offset+size > n.size:
		return nil, damaged("page %d points past its own end", n.id)
	case offset+size <= uint64(len(n.head)):
		return n.head[offset : offset+size], nil
	}
	data := make([]byte, size)
	return data, readAt(w.file, data, n.start+offset)
}

// element is a key with a child page (in a branch) or a value (in a leaf).
type element struct {
	key          []byte
	child        uint64
	bucket       bool
	offset, size uint64 // of the value, in its node
}

// elements relies on bbolt packing keys and values with no gaps, which makes a
// wrong count, position or length show.
func (w *walker) elements(n *node) ([]element, error) {
	if n.flags != branchPage && n.flags != leafPage || n.count == 0 {
		return nil, damaged("page %d is not a branch or a leaf with keys", n.id)
	}
	table, err := w.read(n, headerSize, uint64(n.count)*elementSize)
	if err != nil {
		return nil, err
	}
	elements := make([]element, n.count)
	next := headerSize + uint64(len(table))
	for i := range elements {
		e, raw := &elements[i], table[i*elementSize:]
		word := func(i int) uint64 { return uint64(binary.NativeEndian.Uint32(raw[4*i:])) }
		position, keySize := word(0), word(1)
		if n.flags == leafPage {
			position, keySize, e.size, e.bucket = word(1), word(2), word(3), word(0) == bucketFlag
			if word(0) > bucketFlag || e.size == 0 {
				return nil, damaged("page %d has a malformed element", n.id)
			}
		} else {
			e.child = binary.NativeEndian.Uint64(raw[8:])
		}
		e.offset = next + keySize
		if headerSize+uint64(i)*elementSize+position != next || keySize == 0 || keySize > maxKey || e.offset+e.size > n.size {
			return nil, damaged("page %d has an element out of bounds", n.id)
		}
		if e.key, err = w.read(n, next, keySize); err != nil {
			return nil, err
		}
		next = e.offset + e.size
	}
	return elements, nil
}

// only checks a leaf that holds one key: the root, and a large value's bucket.
func (w *walker) only(id uint64, key string, check func(*node, element) error) error {
	n, err := w.page(id)
	if err != nil {
		return err
	}
	elements, err := w.elements(n)
	if err != nil {
		return err
	}
	if n.flags != leafPage || len(elements) != 1 || string(elements[0].key) != key {
		return damaged("page %d should hold the key %q alone", id, key)
	}
	return check(n, elements[0])
}

// rootOf returns a bucket's root page, which is 0 if the bucket is inline.
func (w *walker) rootOf(n *node, e element) (uint64, error) {
	if !e.bucket || e.size < bucketSize {
		return 0, damaged("page %d has a malformed bucket", n.id)
	}
	header, err := w.read(n, e.offset, bucketSize)
	if err != nil {
		return 0, err
	}
	return binary.NativeEndian.Uint64(header), nil
}

func (w *walker) mainBucket(n *node, e element) error {
	id, err := w.rootOf(n, e)
	if err != nil {
		return err
	}
	var root *node
	if id != 0 {
		root, err = w.page(id)
	} else {
		root, err = w.inline(n, e)
	}
	if err != nil {
		return err
	}
	return w.tree(root, nil, 1, &treeOrder{})
}

// inline returns the leaf inside a bucket's value. Its header must name no
// page, or bbolt would free that page at the next write.
func (w *walker) inline(n *node, e element) (*node, error) {
	leaf, err := w.node(n.id, n.start+e.offset+bucketSize, e.size-bucketSize)
	if err != nil {
		return nil, err
	}
	if order := binary.NativeEndian; leaf.flags != leafPage || order.Uint64(leaf.head) != 0 || order.Uint32(leaf.head[12:]) != 0 {
		return nil, damaged("page %d has an inline bucket with a malformed header", n.id)
	}
	return leaf, nil
}

// treeOrder is what the leaves visited so far demand of the next.
type treeOrder struct {
	lastKey   []byte
	leafDepth int
}

// tree checks the subtree at n, which its parent knows by the key first.
func (w *walker) tree(n *node, first []byte, depth int, order *treeOrder) error {
	elements, err := w.elements(n)
	if err != nil {
		return err
	}
	if first != nil && !bytes.Equal(first, elements[0].key) {
		return damaged("page %d does not begin with the key that its parent has for it", n.id)
	}
	if n.flags == leafPage && order.leafDepth == 0 {
		order.leafDepth = depth
	}
	if depth > maxDepth || n.flags == leafPage && depth != order.leafDepth {
		return damaged("page %d is at the wrong depth", n.id)
	}
	if n.flags == leafPage {
		return w.leaf(n, elements, order)
	}
	for _, e := range elements {
		child, err := w.page(e.child)
		if err != nil {
			return err
		}
		if err := w.tree(child, e.key, depth+1, order); err != nil {
			return err
		}
	}
	return nil
}

func (w *walker) leaf(n *node, elements []element, order *treeOrder) error {
	for _, e := range elements {
		key, err := checkKey(e.key)
		if err != nil {
			return damaged("page %d has a damaged key", n.id)
		}
		if bytes.Compare(order.lastKey, e.key) >= 0 {
			return damaged("page %d has keys out of order", n.id)
		}
		order.lastKey = e.key
		if e.bucket {
			err = w.largeValue(n, e)
		} else if key[0] == kindOwner && e.size <= maxOwnerSize {
			var sealed []byte
			sealed, err = w.read(n, e.offset, e.size)
			w.owner = decodeOwner(sealed)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *walker) largeValue(n *node, e element) error {
	id, err := w.rootOf(n, e)
	if err != nil {
		return err
	}
	return w.only(id, largeKey, func(n *node, e element) error {
		if e.bucket {
			return damaged("page %d has a bucket in place of a value", n.id)
		}
		return nil
	})
}

func (w *walker) freelist() error {
	n, err := w.page(w.meta.freelist)
	if err != nil {
		return err
	}
	offset, count := uint64(headerSize), uint64(n.count)
	if count == longFreelist {
		offset, count = offset+8, binary.NativeEndian.Uint64(n.head[headerSize:])
	}
	if n.flags != freelistPage || count > w.meta.pages {
		return damaged("page %d is not a list of at most %d free pages", n.id, w.meta.pages)
	}
	ids, err := w.read(n, offset, 8*count)
	for ; err == nil && len(ids) > 0; ids = ids[8:] {
		w.free = append(w.free, binary.NativeEndian.Uint64(ids))
		err = w.claim(w.free[len(w.free)-1])
	}
	return err
}
