package store

import (
	"encoding/binary"
	"time"
	"unsafe"
)

// record is an entry as a Memory holds it.
type record struct {
	namespace, key string
	value          []byte
	tags           []string
	expires        time.Duration // what Entry.TTL counts down to
	until          time.Duration // when reads stop finding it; no later than expires
	stamp          uint64        // the moment of history at which it was valid
}

const (
	// fixedBytes is expires, until, stamp and the length of the value.
	fixedBytes = 28

	// leastRecordBytes is what short records are padded to. BigCache's cap does
	// not count its index, which takes up to 40 bytes an entry. The padding
	// bounds the number of entries, and with it the index.
	leastRecordBytes = 132
)

// size is at least the length of r's encoding.
func (r *record) size() int {
	n := fixedBytes + len(r.value) + len(r.namespace) + len(r.key) + 3*binary.MaxVarintLen32
	for _, tag := range r.tags {
		n += len(tag) + binary.MaxVarintLen32
	}
	return max(n, leastRecordBytes)
}

// encode writes r into buf, overwriting what is there.
func (r *record) encode(buf []byte) []byte {
	buf = binary.LittleEndian.AppendUint64(buf[:0], uint64(r.expires))
	buf = binary.LittleEndian.AppendUint64(buf, uint64(r.until))
	buf = binary.LittleEndian.AppendUint64(buf, r.stamp)
	buf = binary.LittleEndian.AppendUint32(buf, uint32(len(r.value)))
	buf = append(buf, r.value...)
	buf = appendString(buf, r.namespace)
	buf = appendString(buf, r.key)
	buf = binary.AppendUvarint(buf, uint64(len(r.tags)))
	for _, tag := range r.tags {
		buf = appendString(buf, tag)
	}
	return append(buf, make([]byte, max(leastRecordBytes-len(buf), 0))...)
}

func appendString(buf []byte, s string) []byte {
	return append(binary.AppendUvarint(buf, uint64(len(s))), s...)
}

// decode reads what encode wrote. r points into data, which must not change.
func (r *record) decode(data []byte) {
	r.expires = time.Duration(binary.LittleEndian.Uint64(data))
	r.until = time.Duration(binary.LittleEndian.Uint64(data[8:]))
	r.stamp = binary.LittleEndian.Uint64(data[16:])
	end := fixedBytes + int(binary.LittleEndian.Uint32(data[24:]))
	r.value, data = data[fixedBytes:end:end], data[end:]
	r.namespace, data = cutString(data)
	r.key, data = cutString(data)
	count, n := binary.Uvarint(data)
	if count == 0 {
		return
	}
	r.tags, data = make([]string, count), data[n:]
	for i := range r.tags {
		r.tags[i], data = cutString(data)
	}
}

func cutString(data []byte) (string, []byte) {
	length, n := binary.Uvarint(data)
	return unsafe.String(unsafe.SliceData(data[n:]), length), data[n+int(length):]
}
