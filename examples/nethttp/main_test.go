package main

import (
	"testing"

	"github.com/larder-go/larder/examples/internal/shoptest"
)

func TestCatalogue(t *testing.T) { shoptest.Tour(t, shoptest.Start(t, run)) }
