package httprules_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/larder-go/larder/internal/httprules"
)

func TestNotModified(t *testing.T) {
	response := header(`ETag: "a,\"`, "Last-Modified: "+date(-time.Hour), "Date: "+date(0))
	for _, c := range []struct {
		request http.Header
		want    bool
	}{
		{header(), false},
		{header(`If-None-Match: "a,\"`), true},
		{header(`If-None-Match: W/"a,\"`), true},
		{header(`If-None-Match: "x"`, `If-None-Match:  "y" , "a,\","z"`), true},
		{header(`If-None-Match: *`), true},
		{header(`If-None-Match: "*"`), false},
		{header(`If-None-Match: "A,\"`), false},
		{header(`If-None-Match: "x"`, "If-Modified-Since: "+date(0)), false},
		{header("If-Modified-Since: " + date(-time.Hour)), true},
		{header("If-Modified-Since: Monday, 04-Mar-30 11:00:00 GMT"), true},
		{header("If-Modified-Since: " + date(-time.Hour-time.Second)), false},
		{header("If-Modified-Since: "+date(0), "If-Modified-Since: "+date(0)), false},
		{header("If-Modified-Since: now"), false},
	} {
		assert.Equal(t, c.want, httprules.NotModified(c.request, response, true, now), "%v", c.request)
	}
}

func TestNotModifiedWithoutAValidator(t *testing.T) {
	response, since := header("Date: "+date(0)), header("If-Modified-Since: "+date(0))
	assert.True(t, httprules.NotModified(since, response, true, now), "Date stands in once it is stored")
	assert.False(t, httprules.NotModified(since, response, false, now))
	assert.False(t, httprules.NotModified(header("If-None-Match: W/"), response, true, now))
}

func TestHasValidator(t *testing.T) {
	assert.True(t, httprules.HasValidator(header(`ETag: "a"`)))
	assert.True(t, httprules.HasValidator(header("Last-Modified: "+date(0))))
	assert.False(t, httprules.HasValidator(header("ETag:  ", "Date: "+date(0))))
	assert.False(t, httprules.HasValidator(nil))
}

func TestConfirms(t *testing.T) {
	stored := header(`ETag: "a"`, "Last-Modified: "+date(0))
	for _, c := range []struct {
		update http.Header
		want   bool
	}{
		{header(), true},
		{header(`ETag: W/"a"`), true},
		{header(`ETag: "a"`, "Last-Modified: "+date(time.Hour)), true},
		{header(`ETag: "b"`, "Last-Modified: "+date(0)), false},
		{header("Last-Modified: " + date(0)), true},
		{header("Last-Modified: monday, 04-mar-30 12:00:00 gmt "), true},
		{header("Last-Modified: Mon Mar  4 12:00:00 2030"), true},
		{header("Last-Modified: " + date(time.Second)), false},
		{header("Last-Modified: today"), false},
	} {
		assert.Equal(t, c.want, httprules.Confirms(c.update, stored), "%v", c.update)
		assert.Equal(t, c.want, httprules.Confirms(stored, c.update), "reversed: %v", c.update)
	}
}

var rangeCases = map[string]string{
	"bytes=0-1":                       "bytes=0-1",
	" Bytes = 0 - 1 ,, 5-, -3 ":       "bytes=0-1,5-,-3",
	"bytes=009-10":                    "bytes=9-10",
	"bytes=2-99999999999999999999999": "bytes=2-1152921504606846976",
	"bytes=-0, 1-1":                   "bytes=1-1",

	"": "", "bytes": "", "bytes=": "", "bytes=-": "", "bytes=-0": "", "bytes=5": "", "bytes=10-9": "", "bytes=1-2-3": "",
	"bytes=+1-2": "", "bytes=0-1,x": "", "items=0-1": "", "bytes=0-1¶bytes=2-3": "",

	"bytes=0-0" + strings.Repeat(",0-0", 15): "bytes=0-0" + strings.Repeat(",0-0", 15),
	"bytes=0-0" + strings.Repeat(",0-0", 16): "",
}

func TestByteRanges(t *testing.T) {
	for field, want := range rangeCases {
		assert.Equal(t, want, httprules.ByteRanges(lines(field)), "%q", field)
	}
}
