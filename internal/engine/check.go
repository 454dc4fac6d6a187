package engine

import (
	"fmt"
	"reflect"

	"github.com/larder-go/larder/internal/keys"
	"github.com/larder-go/larder/store"
)

// CheckStore returns an error if st is nil, or a nil pointer.
func CheckStore(st store.Store) error {
	if v := reflect.ValueOf(st); st == nil || v.Kind() == reflect.Pointer && v.IsNil() {
		return fmt.Errorf("%w: the store is nil", keys.ErrInvalidArgument)
	}
	return nil
}

// maxNamespaceBytes keeps namespaces within what every store accepts.
const maxNamespaceBytes = 1024

// CheckNamespace returns an error, naming field, if namespace is too long.
func CheckNamespace(field, namespace string) error {
	if len(namespace) > maxNamespaceBytes {
		return fmt.Errorf("%w: %s is %d bytes long, and the limit is %d", keys.ErrInvalidArgument, field, len(namespace), maxNamespaceBytes)
	}
	return nil
}

// CheckNotNegative returns an error, naming field, if value is negative.
func CheckNotNegative[T ~int | ~int64](field string, value T) error {
	if value < 0 {
		return fmt.Errorf("%w: %s is %v, want 0 or more", keys.ErrInvalidArgument, field, value)
	}
	return nil
}

// Limits on the tags that users give.
const (
	MaxTags     = 256
	MaxTagBytes = 1024
)

// CheckTags returns an error if tags cannot go on one entry.
func CheckTags(tags []string) error {
	if len(tags) > MaxTags {
		return fmt.Errorf("%w: %d tags, and the limit is %d", keys.ErrInvalidArgument, len(tags), MaxTags)
	}
	return CheckEachTag(tags)
}

// CheckEachTag returns an error if a tag is empty or too long.
func CheckEachTag(tags []string) error {
	for _, tag := range tags {
		if tag == "" || len(tag) > MaxTagBytes {
			return fmt.Errorf("%w: a tag is %d bytes long, want 1 to %d", keys.ErrInvalidArgument, len(tag), MaxTagBytes)
		}
	}
	return nil
}
