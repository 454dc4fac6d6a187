package codec

import (
	"bytes"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestLocations(t *testing.T) {
	type profile struct{ Zone *time.Location }
	for _, loc := range []*time.Location{nil, time.UTC, time.Local} {
		for _, got := range copies(t, profile{loc}) {
			assert.Same(t, loc, got.Zone)
		}
	}
	for _, loc := range []*time.Location{mustZone(t, "Europe/Paris"), mustZone(t, "Etc/GMT+5"), time.FixedZone("Europe/Paris", 60)} {
		for _, got := range copies(t, profile{loc}) {
			for _, month := range []time.Month{time.February, time.August} {
				assert.Equal(t, dump(time.Date(2031, month, 1, 0, 0, 0, 0, loc)), dump(time.Date(2031, month, 1, 0, 0, 0, 0, got.Zone)))
			}
		}
	}
}

func TestLocationThatHostCannotRestore(t *testing.T) {
	c := mustFor[*time.Location](t)
	_, err := c.Append(nil, new(time.Location))
	assert.ErrorContains(t, err, "unknown")

	// Tunis agrees with Paris in winter only.
	data := mustAppend(t, c, mustZone(t, "Europe/Paris"))
	_, _, err = c.Decode(bytes.Replace(data, []byte("Europe/Paris"), []byte("Africa/Tunis"), 1))
	assert.ErrorContains(t, err, "other rules")

	data = mustAppend(t, c, time.FixedZone("FAR", 12345))
	data[1] = zoneLocal
	_, _, err = c.Decode(data)
	assert.ErrorContains(t, err, "other rules")
}
