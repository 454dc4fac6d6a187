package keys

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const uuid = "123e4567-e89b-12d3-a456-426614174000"

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestOrdinaryKeysAreTheirOwnStoreKeys(t *testing.T) {
	k := must(For[string]())
	for _, key := range []string{
		"42", "-7", "user-7", uuid, "session-" + uuid, "a b", "café", "日本語", "\ufffd", "_", "_.", "_.e.", "_.h.x",
		strings.Repeat("a", 64), strings.Repeat("_", 64), strings.Repeat("-", 30),
	} {
		assert.Equal(t, key, must(Canonical(key)))
		assert.Equal(t, key, must(k.Key(key)))
		assert.Equal(t, key, must(Canonical(must(Of(key)))))
	}
}

func TestLongKeysAreDigests(t *testing.T) {
	for _, key := range []string{strings.Repeat("a", 65), strings.Repeat("-", 31), strings.Repeat("é", 512)} {
		assert.Len(t, must(Canonical(key)), digestLen)
		assert.Equal(t, must(Of(key)), must(Canonical(key)))
	}
}

func TestInvalidKeys(t *testing.T) {
	cases := map[string]string{
		"":                              "empty",
		"a\nb":                          `'\n' at byte 1`,
		"a\x7f":                         `'\x7f'`,
		"a\u0085":                       `'\u0085'`,
		"a\u202e":                       `'\u202e'`,
		"é\xff":                         "not UTF-8 (0xff at byte 2)",
		strings.Repeat("a", 1025):       "1025 bytes",
		strings.Repeat("a", 1<<20):      "limit is 1024",
		strings.Repeat("a", 1000) + "/": "'/' at byte 1000",
	}
	for _, c := range `{}()/\@:` {
		cases["a"+string(c)] = "'" + string(c) + "'"
	}
	for key, want := range cases {
		_, err := Canonical(key)
		require.ErrorIs(t, err, ErrInvalidKey)
		assert.ErrorIs(t, err, ErrInvalidArgument)
		assert.ErrorContains(t, err, want)
		assert.ErrorContains(t, err, "keyfunc.Of")
		assert.Less(t, len(err.Error()), 250)
	}
}

func TestOnlyOneSpellingIsUnescaped(t *testing.T) {
	assert.Equal(t, "a-b", must(Canonical("_.e.a__b")))
	for _, key := range []string{
		"_.e.a_2db", "_.e._61__b", "_.e.a_2B", "_.e.plain", "_.e.a_5fb", "_.e.a_2fb", "_.e.a__b_", "_.e.a___2", "_.e._ff", "_.e.a-b",
	} {
		assert.Equal(t, key, must(Canonical(key)))
	}
}

func TestAnArgumentCannotStandInForAnother(t *testing.T) {
	k := must(For[string]())
	for _, s := range []string{"user-7", "a/b", strings.Repeat("a", 65)} {
		form := must(Of(s))
		assert.NotEqual(t, form, must(Of(form)))
		assert.NotEqual(t, must(k.Key(s)), must(k.Key(form)))
	}
}

func TestStringProperties(t *testing.T) {
	pieces := []string{
		escapePrefix, digestPrefix, "_", "__", "-", ".", "a", "2d", "20", "_20", "_5f", " ", "é", "/", "\xff",
		strings.Repeat("a", 16), strings.Repeat("a", 28),
	}
	rng := rand.New(rand.NewPCG(1, 2))
	k := must(For[string]())
	byPortable, byArgument, byKey := map[string]string{}, map[string]string{}, map[string]string{}
	claim := func(owners map[string]string, key, s string) {
		if owner, taken := owners[key]; taken {
			require.Equal(t, owner, s, "both have the key %q", key)
		}
		owners[key] = s
	}
	for range 10000 {
		s := ""
		for range rng.IntN(7) {
			s += pieces[rng.IntN(len(pieces))]
		}
		for range 2 { // s, then its portable form taken as a string
			form, key := must(Of(s)), must(k.Key(s))
			require.True(t, isPlain(form), form)
			require.Equal(t, key, must(Canonical(form)))
			claim(byPortable, form, s)
			claim(byArgument, key, s)
			direct, err := Canonical(s)
			require.Equal(t, check(s), err)
			if err == nil && !isReserved(s) {
				require.Equal(t, key, direct)
				claim(byKey, direct, s)
			}
			s = form
		}
	}
}
