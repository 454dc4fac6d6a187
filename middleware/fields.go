package middleware

import (
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/larder-go/larder/internal/httprules"
)

// field is one change that the handler made to the response header. Storing
// changes rather than the header leaves out what outer middleware had put there
// for one request, such as its id.
type field struct {
	op     op
	name   string
	values []string
}

type op uint8

const (
	opSet op = iota
	opAdd
	opRemove
)

// maxHeaderBytes bounds the stored fields of one response.
const maxHeaderBytes = 64 << 10

// snapshot is a header as it was at one moment.
type snapshot struct {
	header http.Header // a deep copy
	origin http.Header // the slices that it was copied from
}

func takeSnapshot(h http.Header) snapshot {
	if len(h) == 0 {
		return snapshot{}
	}
	return snapshot{header: h.Clone(), origin: maps.Clone(h)}
}

// changes returns what has been done to h since the snapshot, by name, so that
// equal responses are stored as equal bytes. The result shares nothing with h.
func (s snapshot) changes(h http.Header) []field {
	fields := make([]field, 0, len(h)+3)
	copies := make([]string, 0, len(h)+1)
	for name, values := range h {
		f := field{opSet, name, values}
		old, had := s.header[name]
		switch {
		case !had && accumulates(name):
			f.op = opAdd
		case !had || len(values) < len(old) || !slices.Equal(values[:len(old)], old):
		case len(values) > len(old):
			f = field{opAdd, name, values[len(old):]}
		case len(values) == 0 || &values[0] == &s.origin[name][0]:
			continue // untouched, as opposed to set to the same value
		}
		copies = append(copies, f.values...)
		f.values = slices.Clip(copies[len(copies)-len(f.values):])
		fields = append(fields, f)
	}
	for name := range s.header {
		if _, ok := h[name]; !ok {
			fields = append(fields, field{op: opRemove, name: name})
		}
	}
	slices.SortFunc(fields, func(a, b field) int { return strings.Compare(a.name, b.name) })
	return fields
}

// accumulates reports whether several parties usually add to a field. Outer
// middleware may do so on some requests only, and a hit must not undo that.
func accumulates(name string) bool {
	switch name {
	case "Vary", "Set-Cookie", "Link", "Cache-Status", "Server-Timing", "Via", "Access-Control-Expose-Headers":
		return true
	}
	return false
}

// restore makes h what it was, except that trailers stay.
func (s snapshot) restore(h http.Header) {
	maps.DeleteFunc(h, func(name string, _ []string) bool { return !strings.HasPrefix(name, http.TrailerPrefix) })
	maps.Copy(h, s.header.Clone())
}

// apply makes the changes to h. The values are copied, as h's owner may edit
// them. It returns room for spare more values from the same allocation.
func apply(h http.Header, fields []field, spare int) []string {
	n := spare
	for i := range fields {
		n += len(fields[i].values)
	}
	room := make([]string, n)
	for i := range fields {
		f := &fields[i]
		n := len(f.values)
		for j, v := range f.values { //nolint:staticcheck // mostly one value, and copy is a call
			room[j] = v
		}
		switch f.op {
		case opSet:
			h[f.name] = room[:n:n]
		case opAdd:
			add(h, f.name, room[:n:n])
		case opRemove:
			delete(h, f.name)
		}
		room = room[n:]
	}
	return room
}

// add appends values to a field, without writing into a slice that h may share.
func add(h http.Header, name string, values []string) {
	if old := h[name]; len(old) > 0 {
		values = slices.Concat(old, values)
	}
	h[name] = values
}

// fieldBytes is at least the encoded size of fields.
func fieldBytes(fields []field) int {
	n := 0
	for _, f := range fields {
		n += len(f.name) + 8
		for _, v := range f.values {
			n += len(v) + 4
		}
	}
	return n
}

// without returns the fields for whose canonical name drop is false.
func without(fields []field, drop func(name string) bool) []field {
	kept := make([]field, 0, len(fields)+3)
	for _, f := range fields {
		if !drop(httprules.CanonicalName(f.name)) {
			kept = append(kept, f)
		}
	}
	return kept
}
