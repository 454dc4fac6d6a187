package middleware

import (
	"encoding/binary"
	"errors"
	"net/http"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/larder-go/larder/internal/engine"
	"github.com/larder-go/larder/internal/httprules"
	"github.com/larder-go/larder/internal/keys"
)

// entry is what the store holds under a key: a response, or the index of the
// variants of one. Once made it never changes, so all readers share it.
type entry struct {
	status int // 0 for an index
	fields []field
	body   []byte
	terms

	vary     []string // the request fields that select a variant
	variants []string // their keys, oldest first

	labels atomic.Pointer[labels] // derived
}

// terms are the conditions on reusing a response.
type terms struct {
	age             time.Duration // when it was stored
	whileRevalidate time.Duration
	ifError         time.Duration
	ifUnreachable   time.Duration // ifError for 502 and 504 alone
	shareable       bool          // with requests that have credentials
	neverStale      bool
	madeETag        bool // its ETag is the cache's, and means nothing to the handler
}

type item = engine.Item[*entry]

func (e *entry) isIndex() bool { return e.status == 0 }

// header returns the fields of the response as the handler gave them.
func (e *entry) header() http.Header {
	h := make(http.Header, len(e.fields))
	for _, f := range e.fields {
		if name := httprules.CanonicalName(f.name); name != "Etag" || !e.madeETag {
			h[name] = append(h[name], f.values...)
		}
	}
	return h
}

// entryShape marks the encoding below, which docs/architecture.md describes. It
// reads "LHTTP", version 1.
const entryShape = 0x4c48545450_000001

func entryFormat() engine.Format[*entry] {
	return engine.Format[*entry]{
		Shape: entryShape, Append: appendEntry, Decode: decodeEntry,
		Clone: func(e *entry) (*entry, error) { return e, nil },
	}
}

func (t *terms) durations() [4]*time.Duration {
	return [...]*time.Duration{&t.age, &t.whileRevalidate, &t.ifError, &t.ifUnreachable}
}

func (t *terms) flags() [3]*bool { return [...]*bool{&t.shareable, &t.neverStale, &t.madeETag} }

func appendEntry(b []byte, e *entry) ([]byte, error) {
	b = binary.AppendUvarint(b, uint64(e.status))
	if e.isIndex() {
		return appendStrings(appendStrings(b, e.vary), e.variants), nil
	}
	b = append(make([]byte, 0, len(b)+64+fieldBytes(e.fields)+len(e.body)), b...)
	var bits uint64
	for i, flag := range e.flags() {
		if *flag {
			bits |= 1 << i
		}
	}
	b = binary.AppendUvarint(b, bits)
	for _, d := range e.durations() {
		b = binary.AppendUvarint(b, uint64(*d))
	}
	b = binary.AppendUvarint(b, uint64(len(e.fields)))
	for _, f := range e.fields {
		b = appendStrings(keys.AppendPart(append(b, byte(f.op)), f.name), f.values)
	}
	return append(b, e.body...), nil
}

func appendStrings(b []byte, list []string) []byte {
	b = binary.AppendUvarint(b, uint64(len(list)))
	for _, s := range list {
		b = keys.AppendPart(b, s)
	}
	return b
}

var errMalformedEntry = errors.New("malformed HTTP entry")

// decodeEntry returns an entry that points into data.
func decodeEntry(data []byte) (*entry, int, error) {
	d := decoder{data: data}
	e := &entry{status: int(d.number(599))}
	if e.isIndex() {
		e.vary, e.variants = d.strings(), d.strings()
	} else {
		bits := d.number(1<<len(e.flags()) - 1)
		for i, flag := range e.flags() {
			*flag = bits&(1<<i) != 0
		}
		for _, duration := range e.durations() {
			*duration = time.Duration(d.number(1<<63 - 1))
		}
		e.fields = make([]field, d.number(uint64(len(d.data)/3)))
		d.spare = make([]string, len(e.fields))
		for i := range e.fields {
			e.fields[i] = field{op: op(d.number(uint64(opRemove))), name: d.string(), values: d.strings()}
		}
		e.body = d.data
	}
	if d.bad || !e.isIndex() && e.status < 200 {
		return nil, 0, errMalformedEntry
	}
	const labelBytes = 128
	return e, int(unsafe.Sizeof(*e)) + labelBytes + len(e.fields)*int(unsafe.Sizeof(field{})) + d.count*int(unsafe.Sizeof("")), nil
}

type decoder struct {
	data  []byte
	spare []string // room for lists, to save an allocation for each
	count int      // strings in lists
	bad   bool
}

func (d *decoder) number(most uint64) uint64 {
	v, n := binary.Uvarint(d.data)
	if n <= 0 || v > most {
		d.bad, d.data = true, nil
		return 0
	}
	d.data = d.data[n:]
	return v
}

// length reads the size of something that takes at least that many more bytes.
func (d *decoder) length() int {
	n := int(d.number(uint64(len(d.data))))
	if n > len(d.data) {
		d.bad, d.data = true, nil
		return 0
	}
	return n
}

func (d *decoder) string() string {
	n := d.length()
	s := unsafe.String(unsafe.SliceData(d.data), n) // a store's bytes never change
	d.data = d.data[n:]
	return s
}

func (d *decoder) strings() []string {
	n := d.length()
	if n > len(d.spare) {
		d.spare = make([]string, n)
	}
	list := d.spare[:n:n]
	d.spare, d.count = d.spare[n:], d.count+n
	for i := range list {
		list[i] = d.string()
	}
	return list
}
