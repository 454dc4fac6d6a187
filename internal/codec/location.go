package codec

import (
	"encoding/binary"
	"time"
)

// A Location does not show its rules, so writer and reader compare it at two
// instants, in Unix seconds. They are part of the format.
const (
	january2020 = 1577836800
	july2020    = 1593561600
)

func julyOffset(loc *time.Location) int64 {
	_, offset := time.Unix(july2020, 0).In(loc).Zone()
	return int64(offset)
}

func (e *encoder) location(loc *time.Location) error {
	if e.buf = appendBool(e.buf, loc != nil); loc == nil {
		return nil
	}
	if e.inKey {
		return errPointerKey
	}
	placed, err := e.zone(time.Unix(january2020, 0).In(loc))
	if err != nil {
		return err
	}
	offset := julyOffset(loc)
	if julyOffset(placed.Location()) != offset {
		return otherRules(loc.String())
	}
	e.buf = binary.AppendVarint(e.buf, offset)
	return nil
}

func (d *decoder) location() *time.Location {
	if !d.bool() {
		return nil
	}
	loc := d.zone(time.Unix(january2020, 0), true).Location()
	if offset := d.varint(); d.err == nil && julyOffset(loc) != offset {
		d.fail(otherRules(loc.String()))
	}
	return loc
}
