package storetest

import (
	"context"
	"strconv"
)

var invalidationRules = []rule{
	{"Delete removes the keys named", func(s subject) {
		s.delete("absent")
		s.set(write("a", "1"), write("ab", "2"))
		s.in("other").set(write("a", "3"))
		s.wantHit("a", "1")
		s.delete("absent", "a")
		s.wantMiss("a")
		s.wantHit("ab", "2")
		s.in("other").wantHit("a", "3")
	}},
	{"any one of its tags removes an entry", func(s subject) {
		s.invalidate("unused")
		s.set(write("a", "1", "x"), write("b", "2", "w", "y"), write("c", "3", "w"), write("x", "4"))
		s.in("other").set(write("a", "5", "x"))
		s.getMultiple("a", "b", "c", "x")
		s.invalidate("x", "y", "x")
		s.wantMiss("a", "b")
		s.wantHit("c", "3", "w")
		s.wantHit("x", "4")
		s.in("other").wantHit("a", "5", "x")
	}},
	{"tags are compared exactly", func(s subject) {
		for i, tag := range awkward {
			s.set(write(strconv.Itoa(i), "value", tag))
		}
		for i, tag := range awkward {
			s.wantHit(strconv.Itoa(i), "value", tag)
			s.invalidate(tag)
			s.wantMiss(strconv.Itoa(i))
		}
	}},
	{"a tag can be used again, without reviving older entries", func(s subject) {
		s.set(write("old", "value", "tag"))
		for range 3 {
			s.invalidate("tag")
			s.wantMiss("old", "new")
			s.set(write("new", "value", "tag"))
			s.wantHit("new", "value", "tag")
			s.wantMiss("old")
		}
	}},
	{"a write replaces the key's tags", func(s subject) {
		s.set(write("k", "first", "a"))
		s.set(write("k", "second", "b"))
		s.invalidate("a")
		s.wantHit("k", "second", "b")
	}},
	{"Clear empties one namespace", func(s subject) {
		namespaces := append([]string{""}, awkward...)
		for i, ns := range namespaces {
			s.in(ns).set(write("k", strconv.Itoa(i)), write("tagged", "value", "tag"))
		}
		for i, ns := range namespaces {
			s.in(ns).wantHit("k", strconv.Itoa(i))
			s.in(ns).clear()
			s.in(ns).wantMiss("k", "tagged")
		}
	}},
	{"a namespace can be used again, without reviving older entries", func(s subject) {
		s.clear()
		s.set(write("old", "value"))
		for range 3 {
			s.clear()
			s.wantMiss("old", "new")
			s.set(write("new", "value"))
			s.wantHit("new", "value")
			s.wantMiss("old")
		}
	}},
	{"an invalidation with a cancelled context happens or fails", func(s subject) {
		ctx, cancel := context.WithCancel(s.Context())
		cancel()
		for _, invalidate := range []func() error{
			func() error { return s.st.Delete(ctx, s.ns, []string{"k"}) },
			func() error { return s.st.InvalidateTags(ctx, s.ns, []string{"tag"}) },
			func() error { return s.st.Clear(ctx, s.ns) },
		} {
			s.set(write("k", "value", "tag"))
			if invalidate() == nil {
				s.wantMiss("k")
			}
		}
	}},
}
