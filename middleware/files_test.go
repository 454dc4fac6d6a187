package middleware_test

import (
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/larder-go/larder/middleware"
	"github.com/larder-go/larder/store"
)

// largeMemory returns a store of the default size, which takes the largest body.
func largeMemory(t *testing.T) store.Store {
	t.Helper()
	st, err := store.NewMemory(store.MemoryConfig{})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, st.Close()) })
	return st
}

func TestFilesArriveByteForByteOnTheMissAndTheHit(t *testing.T) {
	const limit = 2 << 20
	noise := make([]byte, 2*limit)
	_, err := rand.NewChaCha8([32]byte{}).Read(noise)
	require.NoError(t, err)
	files := map[string][]byte{
		"empty": nil, "one": {0}, "page.html": []byte(page), "sub/a b é.txt": []byte("text"), "binary": noise[:70_000],
		"at-limit": noise[:limit], "over-limit": noise[:limit+1], "sub/huge.bin": noise,
	}
	root := t.TempDir()
	require.NoError(t, os.Mkdir(filepath.Join(root, "sub"), 0o700))
	for name, content := range files {
		require.NoError(t, os.WriteFile(filepath.Join(root, name), content, 0o600))
	}

	overBoth(t, func(t *testing.T, p protocol) {
		server := http.FileServer(http.Dir(root))
		bare, s := p.serve(t, server), p.serve(t, newCacheOn(t, largeMemory(t), middleware.Config{}).TTL(time.Minute)(server))
		for name, content := range files {
			want := plain(bare.get("/" + name)).header
			for _, warm := range []bool{false, true} {
				res := s.get("/" + name)
				require.NoError(t, res.err)
				assert.True(t, res.body == string(content), name)
				assert.Equal(t, want, plain(res).header, name)
				assert.Equal(t, warm && len(content) <= limit, res.isHit(), name)
			}
		}
	})
}
