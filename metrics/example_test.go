package metrics_test

import (
	"context"
	"fmt"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/larder-go/larder/cache"
	"github.com/larder-go/larder/metrics"
	"github.com/larder-go/larder/store"
)

func ExampleCache() {
	st, err := store.NewMemory(store.MemoryConfig{})
	if err != nil {
		panic(err)
	}
	defer st.Close()
	names, err := cache.New[string](st, cache.Config{Namespace: "names"})
	if err != nil {
		panic(err)
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(metrics.Cache("names", names))

	_, _, _ = names.Get(context.Background(), "42")

	families, _ := registry.Gather()
	for _, family := range families {
		var total float64
		for _, m := range family.GetMetric() {
			total += m.GetCounter().GetValue()
		}
		fmt.Println(family.GetName(), total)
	}
	// Output:
	// larder_cache_bad_entries_total 0
	// larder_cache_reads_total 1
	// larder_cache_store_errors_total 0
}
