package middleware

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// The envelope's checksum would keep nearly all input from the decoder, so this
// goes round the public API.
func FuzzDecodeEntry(f *testing.F) {
	for _, e := range []*entry{
		{vary: []string{"Accept", "Origin"}, variants: []string{"a", "b"}},
		{status: http.StatusNoContent},
		{
			status: http.StatusOK, body: []byte("body"),
			terms:  terms{age: time.Second, whileRevalidate: time.Minute, ifError: time.Hour, shareable: true, madeETag: true},
			fields: []field{{opSet, "Etag", []string{`W/"a"`}}, {opAdd, "Vary", []string{"A", "B"}}, {opRemove, "X", nil}},
		},
	} {
		data, err := appendEntry(nil, e)
		require.NoError(f, err)
		for n := range len(data) + 1 {
			f.Add(data[:n])
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		e, size, err := decodeEntry(data)
		if err != nil {
			require.ErrorIs(t, err, errMalformedEntry)
			return
		}
		require.True(t, e.isIndex() || e.status >= 200 && e.status <= 599)
		require.LessOrEqual(t, size, 512+32*len(data))
		require.Len(t, apply(e.header(), e.fields, 2), 2)

		encoded, err := appendEntry(nil, e)
		require.NoError(t, err)
		twin, _, err := decodeEntry(encoded)
		require.NoError(t, err)
		require.Equal(t, e, twin)
	})
}
