package httprules_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/larder-go/larder/internal/httprules"
)

// dateCases gives "" for an invalid date.
var dateCases = map[string]string{
	"Tue, 05 Mar 2030 07:08:09 GMT":     "2030-03-05 07:08:09",
	" tUE, 05 MAR 2030 07:08:09 gmt\t":  "2030-03-05 07:08:09",
	"Fri, 05 Mar 2030 07:08:09 GMT":     "2030-03-05 07:08:09",
	"Tuesday, 05-Mar-30 07:08:09 GMT":   "2030-03-05 07:08:09",
	"Wednesday, 06-Mar-30 07:08:09 GMT": "2030-03-06 07:08:09",
	"Tue Mar  5 07:08:09 2030":          "2030-03-05 07:08:09",
	"Fri Mar 15 07:08:09 2030":          "2030-03-15 07:08:09",
	"Monday, 01-Jan-80 00:00:00 GMT":    "2080-01-01 00:00:00",
	"Thursday, 01-Jan-81 00:00:00 GMT":  "1981-01-01 00:00:00",
	"Sun, 29 Feb 2032 00:00:00 GMT":     "2032-02-29 00:00:00",
	"Fri, 31 Dec 9999 23:59:60 GMT":     "9999-12-31 23:59:59",

	"":                                "",
	"0":                               "",
	"-1":                              "",
	"2030-03-05T07:08:09Z":            "",
	"Tue, 05 Mar 2030 07:08:09 UTC":   "",
	"Tue, 05 Mar 2030 07:08:09 +0000": "",
	"Tue, 05 Mar 2030 07:08:09.5 GMT": "",
	"Tue, 05 Mar 2030 7:08:09 GMT":    "",
	"Tue, 05 Mar 30 07:08:09 GMT":     "",
	"Tue 05 Mar 2030 07:08:09 GMT":    "",
	"Tue,  05 Mar 2030 07:08:09 GMT":  "",
	"Tue, 05-Mar-2030 07:08:09 GMT":   "",
	"Tue, 05 Mrz 2030 07:08:09 GMT":   "",
	"Tue, 00 Mar 2030 07:08:09 GMT":   "",
	"Fri, 29 Feb 2030 07:08:09 GMT":   "",
	"Tue, 05 Mar 2030 24:00:00 GMT":   "",
	"Tue, 05 Mar 2030 07:60:09 GMT":   "",
	"Tue, 05 Mar 2030 07:08:61 GMT":   "",
	"ſun, 03 Mar 2030 07:08:09 GMT":   "",

	"Tue, 05 Mar 2030 07:08:09 GMT¶Tue, 05 Mar 2030 07:08:09 GMT": "",
}

func TestParseDate(t *testing.T) {
	for field, want := range dateCases {
		var got string
		if parsed, ok := httprules.ParseDate(lines(field), now); ok {
			got = parsed.Format(time.DateTime)
		}
		assert.Equal(t, want, got, "%q", field)
	}
}
