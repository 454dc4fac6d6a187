package store_test

import (
	"context"
	"fmt"
	"log"

	"github.com/larder-go/larder/store"
)

// A fence taken before a load keeps its result out if the key is deleted
// meanwhile. Packages loader and middleware do this for you.
func ExampleFence() {
	ctx := context.Background()
	st, err := store.NewMemory(store.MemoryConfig{MaxBytes: 16 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer st.Close()

	fences, _ := st.Fence(ctx, "users", []string{"42"}, false)
	loaded := []byte("Ada, as the database had her")

	_ = st.Delete(ctx, "users", []string{"42"})

	refused, _ := st.Set(ctx, "users", []store.Write{{Key: "42", Value: loaded, Fence: fences[0]}})
	fmt.Println(refused[0])
	// Output: invalidated since the fence was taken
}
